// npm run soak -- [STAGE[=SIZE]]... [--seed N] [--lines N] [--jobs N]. README.md has the stages and their method.
import { fork } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { parseArgs } from 'node:util'
import { STAGES, sum } from './stages.js'

const DEFAULTS = { seed: randomInt(1, 1e9), lines: 10_000_000, jobs: Object.keys(STAGES).length }
const PROBLEMS_SHOWN = 10

const { stages, options } = readArguments()
const seconds = () => Math.round(process.uptime())
const results = []
console.log(`seed ${options.seed}`)
await Promise.all(
  Array.from({ length: Math.min(options.jobs, stages.length) }, async () => {
    while (stages.length > 0) results.push(await runStage(stages.shift()))
  }),
)

const rows = results.map(({ name, faults, messages, problems, seconds }) => [
  name,
  { faults: faults.length, messages, problems: problems.length, seconds },
])
console.table(Object.fromEntries(rows))
const total = (key) => sum(rows, ([, row]) => row[key])
const totals = ['faults', 'messages', 'problems'].map((key) => `${total(key)} ${key}`).join(', ')
console.log(`${total('problems') > 0 ? 'FAILED' : 'passed'}: ${totals}, ${seconds()} s, seed ${options.seed}`)
process.exitCode = total('problems') > 0 ? 1 : 0

async function runStage({ name, size }) {
  const started = seconds()
  const say = (text) => console.log(`${String(seconds()).padStart(5)} s  ${name}: ${text}`)
  say(`${size} ${STAGES[name].unit}`)
  const child = fork(new URL('run-stage.js', import.meta.url), [JSON.stringify({ name, size, options })], {
    silent: true,
    // Its own process group, so that a stage that fails can end all that it started.
    detached: true,
  })
  for (const input of [child.stdout, child.stderr]) createInterface({ input }).on('line', say)
  let result = { problems: ['the stage ended before its audit'], faults: [], messages: 0 }
  child.on('message', (message) => {
    result = message
  })
  await once(child, 'close')
  const { faults, problems } = result
  for (const kind of [...new Set(faults)].sort()) say(`${faults.filter((one) => one === kind).length} × ${kind}`)
  for (const problem of problems.slice(0, PROBLEMS_SHOWN)) say(`problem: ${problem}`)
  say(problems.length > 0 ? 'FAILED' : 'passed')
  return { name, ...result, seconds: seconds() - started }
}

function readArguments() {
  const flags = Object.fromEntries(Object.keys(DEFAULTS).map((name) => [name, { type: 'string' }]))
  const { values, positionals } = parseArgs({ options: flags, allowPositionals: true })
  const given = Object.entries(values).map(([name, text]) => [name, numberFrom(text, `--${name}`)])
  const names = Object.keys(STAGES)
  const stages = (positionals.length > 0 ? positionals : names).map((text) => {
    const [name, size] = text.split(/=(.*)/)
    if (!names.includes(name)) throw new Error(`there is no stage "${name}"; choose from ${names.join(', ')}`)
    return { name, size: size === undefined ? STAGES[name].size : numberFrom(size, `the size of ${name}`) }
  })
  return { stages, options: { ...DEFAULTS, ...Object.fromEntries(given) } }
}

function numberFrom(text, what) {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${what} cannot be "${text}"; give a whole number from 1`)
  return Number(text)
}
