// Runs test files, each in a process of its own: node scripts/test.js [FILE or FOLDER]...
// tap's own runner puts a loader into every process, which costs each file about as much as starting a gateway.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readdirSync, statSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

/** More files than cores, since a test spends much of its time waiting. */
const JOBS = numberFrom('JOBS', availableParallelism() * 2)
/** At this limit tap fails the test that is running, by name, and runs its teardowns. */
const LIMIT_S = numberFrom('TAP_TIMEOUT', 240)
/** For a file that tap cannot end: one in a busy loop, or one whose tests are over and left something open. */
const KILL_AFTER_S = LIMIT_S + 20
/** These wait the longest. Started first, they do so while other files have the cores. */
const FIRST = /^test\/(cluster|chaos|console)\//
/** A parser whose memory outgrows its input fails here, and does not take the machine's. */
const FUZZ_HEAP = '--max-old-space-size=256'

const env = {
  ...process.env,
  TAP_TIMEOUT: String(LIMIT_S),
  // Given extra root certificates, Node parses all of them at every start. The tests stay on loopback.
  NODE_EXTRA_CA_CERTS: undefined,
  // From Node 22 on, this spares each gateway the compiling of its modules.
  NODE_COMPILE_CACHE: fileURLToPath(new URL('../node_modules/.cache/node', import.meta.url)),
  ...(process.env.JITTER && { JITTER: String(numberFrom('JITTER')), LD_PRELOAD: buildJitter() }),
}

const files = (process.argv.length > 2 ? process.argv.slice(2) : ['test']).flatMap(testsIn)
if (files.length === 0) throw new Error('there is no *.test.js file to run')
const waiting = files.toSorted((a, b) => FIRST.test(b) - FIRST.test(a))
const running = new Set()
const failed = []

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => {
    for (const child of running) killGroup(child)
    process.exit(1)
  })
}

await Promise.all(
  Array.from({ length: JOBS }, async () => {
    while (waiting.length > 0) report(await run(waiting.shift()))
  }),
)
console.log(`\n${files.length - failed.length} of ${files.length} files passed in ${process.uptime().toFixed(0)} s`)
for (const file of failed) console.log(`failed: ${file}`)
process.exitCode = failed.length > 0 ? 1 : 0

async function run(file) {
  const started = performance.now()
  const caps = file.includes('test/fuzz/') ? [FUZZ_HEAP] : []
  // test/support/gateway.js explains the flag.
  const child = spawn(process.execPath, ['--liftoff-only', ...caps, file], {
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'pipe'],
  })
  running.add(child)
  let output = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      output += text
    })
  }
  const limit = setTimeout(() => {
    output += `\n# killed: it was still running after ${KILL_AFTER_S} s\n`
    killGroup(child)
    child.stdout.destroy()
    child.stderr.destroy()
  }, KILL_AFTER_S * 1000)
  // A test that crashed leaves its gateways and servers behind.
  child.on('exit', () => killGroup(child))
  const [code] = await once(child, 'close')
  clearTimeout(limit)
  running.delete(child)
  // Without the plan, the file ended before its tests did.
  const passed = code === 0 && /^1\.\.\d+/m.test(output) && !/^not ok /m.test(output)
  return { file, passed, output, seconds: (performance.now() - started) / 1000 }
}

function report({ file, passed, output, seconds }) {
  console.log(`${passed ? 'ok  ' : 'FAIL'} ${seconds.toFixed(1).padStart(5)} s  ${file}`)
  if (!passed) failed.push(file)
  const isShown = (line) => line.includes('# SKIP') || (!passed && !/^\s*(ok \d|1\.\.\d|$)/.test(line))
  for (const line of output.split('\n').filter(isShown)) console.log(`    ${line}`)
}

function killGroup({ pid }) {
  try {
    process.kill(-pid, 'SIGKILL')
  } catch (error) {
    if (error.code !== 'ESRCH') throw error
  }
}

function testsIn(path) {
  if (!statSync(path).isDirectory()) return [path]
  const names = readdirSync(path, { recursive: true }).filter((name) => name.endsWith('.test.js'))
  return names.sort().map((name) => join(path, name))
}

function buildJitter() {
  const source = fileURLToPath(new URL('../test/support/jitter.c', import.meta.url))
  const library = fileURLToPath(new URL('../node_modules/.cache/jitter.so', import.meta.url))
  mkdirSync(dirname(library), { recursive: true })
  execFileSync('gcc', ['-O2', '-shared', '-fPIC', '-o', library, source])
  return library
}

function numberFrom(name, fallback) {
  const text = process.env[name] ?? String(fallback)
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`${name} cannot be "${text}"; give a whole number from 1`)
  return Number(text)
}
