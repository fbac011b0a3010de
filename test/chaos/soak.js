// The fuzz tests and the chaos test at length: npm run soak -- [--seed N] [--fuzz TIMES] [--faults N] [--lines N] [--kills N] [--rounds N]
import { spawnSync } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { parseArgs } from 'node:util'
import { ROOT } from '../support/gateway.js'
import { audit } from './audit.js'
import { Chaos } from './chaos.js'
import { ClusterPool } from './cluster-pool.js'
import { soakClusterPool } from './cluster-pool-soak.js'
import { soakKills } from './kill-soak.js'
import { Kills } from './kills.js'
import { Pools } from './pools.js'

const STAGES = 10
/** Too few for a pool's dead letters to reach their bound. */
const POOL_ROUNDS = 20
/** By then the histories are full, and memory has no reason left to grow. */
const WARM_UP_LINES = 200_000
const MEMORY_MARGIN = 2 * 2 ** 20

const { seed, fuzz, ...size } = optionsOf({
  seed: randomInt(1, 1e9),
  fuzz: 50,
  faults: 1000,
  lines: 10_000_000,
  kills: 200,
  rounds: 12,
})
const fuzzProblems = runFuzzTests()
const teardowns = []
const owner = { teardown: (step) => teardowns.unshift(step) }
const started = performance.now()
console.log(`seed ${seed}: at least ${size.faults} faults and ${size.lines} lines`)
try {
  const problems = [
    ...fuzzProblems,
    ...(await soak(await Chaos.start(owner, seed))),
    ...(await soakPools(await Pools.start(owner, seed))),
    ...(await soakKills(await Kills.start(owner, seed), size.kills)),
    ...(await soakClusterPool(await ClusterPool.start(owner, seed, 1), size.rounds)),
    ...(await soakClusterPool(await ClusterPool.start(owner, seed, 3), size.rounds)),
    ...runSlowMessageTest(),
  ]
  for (const problem of problems.slice(0, 10)) console.log(`problem: ${problem}`)
  console.log(
    problems.length > 0 ? `FAILED with ${problems.length} problems` : 'passed: nothing unaccounted for, no growth',
  )
  process.exitCode = problems.length > 0 ? 1 : 0
} finally {
  for (const step of teardowns) await step()
}

function runFuzzTests() {
  console.log(`seed ${seed}: the fuzz tests, with ${fuzz} times their usual cases`)
  const env = { ...process.env, SEED: String(seed), FUZZ: String(fuzz), TAP_TIMEOUT: String(240 + 30 * fuzz) }
  const { status } = spawnSync(process.execPath, ['scripts/test.js', 'test/fuzz'], { cwd: ROOT, env, stdio: 'inherit' })
  return status === 0
    ? []
    : [`a fuzz test failed; repeat it with SEED=${seed} FUZZ=${fuzz} node scripts/test.js test/fuzz`]
}

function runSlowMessageTest() {
  console.log("a pool's message that takes a minute")
  const file = 'test/cluster/pool/gateway-loss.test.js'
  const env = { ...process.env, SLOW_SECONDS: '60' }
  const { status } = spawnSync(process.execPath, ['scripts/test.js', file], { cwd: ROOT, env, stdio: 'inherit' })
  return status === 0 ? [] : [`${file} failed with SLOW_SECONDS=60`]
}

async function soak(chaos) {
  const measures = [await measure(chaos)]
  for (let stage = 1; stage <= STAGES && chaos.problems.length === 0; stage++) {
    await chaos.run({ faults: (size.faults * stage) / STAGES, lines: (size.lines * stage) / STAGES })
    measures.push(await measure(chaos))
  }
  const statuses = await chaos.finish()
  report(chaos, Object.values(statuses))
  return [...chaos.problems, ...audit(chaos.gateway.folder, chaos.lanes, statuses), ...growthOf(measures)]
}

async function soakPools(pools) {
  while (pools.faults.length < size.faults && pools.problems.length === 0) {
    await pools.run(POOL_ROUNDS)
    const jobs = pools.lanes.reduce((total, { client }) => total + client.accepted.length, 0)
    console.log(`pools: ${pools.faults.length} faults, ${jobs} jobs`)
  }
  return pools.audit()
}

async function measure(chaos) {
  const measures = await chaos.measure()
  const { live, resident, descriptors, children } = measures
  const lines = chaos.lanes.reduce((total, { feeder }) => total + feeder.accepted, 0)
  const progress = `${Math.round((performance.now() - started) / 1000)} s, ${chaos.faults.length} faults, ${lines} lines`
  const [inUse, rss] = [live, resident].map((bytes) => (bytes / 2 ** 20).toFixed(1))
  console.log(`${progress}: ${inUse} MiB in use, ${rss} MiB resident, ${descriptors} descriptors, ${children} children`)
  return { ...measures, lines }
}

function growthOf(measures) {
  const [start, end] = [measures[0], measures.at(-1)]
  const warm = measures.filter(({ lines }) => lines >= WARM_UP_LINES).map(({ live }) => live)
  const grown = ['descriptors', 'children'].filter((key) => end[key] > start[key])
  // Single readings vary by megabytes with what the bounded caches hold. A leak lifts the lowest.
  const count = Math.min(3, warm.length >> 1)
  const [first, last] = [warm.slice(0, count), warm.slice(-count)]
  if (Math.min(...last) > Math.min(...first) + MEMORY_MARGIN) grown.push('memory in use')
  return grown.map((what) => `the gateway's ${what} grew`)
}

function report({ faults, readings }, statuses) {
  const counts = [...new Set(faults)].sort().map((kind) => `${kind} ${faults.filter((one) => one === kind).length}`)
  console.log(`faults: ${counts.join(', ')}`)
  console.log(`${statuses.reduce((total, { run }) => total + run, 0)} runs, ${readings} readings of the ledger`)
  const rows = statuses.flatMap(({ name, ledger, drops }) =>
    Object.entries(ledger).map(([direction, tally]) => {
      const reasons = Object.entries(drops[direction]).filter(([, count]) => count > 0)
      return [`${name} ${direction}`, { ...tally, reasons: reasons.map((pair) => pair.join(' ')).join(', ') }]
    }),
  )
  console.table(Object.fromEntries(rows.filter(([, { sent }]) => sent > 0)))
}

function optionsOf(defaults) {
  const options = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]))
  const given = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
    if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${name} cannot be "${text}"; give a whole number from 1`)
    return [name, Number(text)]
  })
  return { ...defaults, ...Object.fromEntries(given) }
}
