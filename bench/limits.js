// node bench/limits.js [WORK...] does each kind of work at a usual size and at ten times that, each time on a new gateway.
// A ratio near 10, or below, is linear growth. Time is the gateway's CPU time, which other load disturbs least.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { Agent, request } from 'node:http'
import WebSocket from 'ws'
import { summary } from './support/figures.js'
import { startLinegate, using } from './support/servers.js'

const ROUNDS = Number(process.env.ROUNDS ?? 3)
const agent = new Agent({ keepAlive: true })
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index))
const cat = { command: ['cat'] }
const one = (settings) => () => ({ main: { ...cat, ...settings } })

/** Each has the usual size, the processes for a size, and the work. */
const WORKS = {
  line: ['bytes in one line, echoed', 1_500_000, one(), (port, size) => call(port, 'main/requests', 'x'.repeat(size))],
  lines: [
    'lines in one body, echoed',
    100_000,
    one(),
    (port, size) => call(port, `main/requests?lines=${size}`, 'some text\n'.repeat(size)),
  ],
  json: [
    'values in one JSON body, echoed',
    100_000,
    one(),
    (port, size) => call(port, 'main/requests', `[${'{ "a": 1 }, '.repeat(size)}0]`, 'application/json'),
  ],
  pending: ['messages pending', 9000, one({ command: ['sleep', '600'], stop: { timeout: '0s' } }), queueUp],
  connections: ['subscribers, each given a line', 500, one(), (port, size) => greet(port, size, ([first]) => [first])],
  instances: [
    'per-connection children',
    200,
    one({ mode: 'per-connection', maxInstances: 2000 }),
    (port, size) => greet(port, size, (all) => all),
  ],
  requests: [
    'requests waiting at once',
    900,
    one(),
    (port, size) => Promise.all(times(size, () => call(port, 'main/requests', 'hello'))),
  ],
  processes: [
    'processes, scraped and reloaded',
    30,
    (size) => Object.fromEntries(times(size, (index) => [`cat${index}`, cat])),
    (port) => Promise.all([call(port, '/metrics'), call(port, '/v1/reload', '')]),
  ],
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(WORKS)
if (!names.every((name) => Object.hasOwn(WORKS, name))) throw new Error(`choose from ${Object.keys(WORKS).join(', ')}`)

console.log('| work | size | CPU, ms | ratio | added memory, MiB | ratio |\n| --- | --- | --- | --- | --- | --- |')
for (const [title, size, processesFor, work] of names.map((name) => WORKS[name])) {
  const [usual, tenfold] = [await measure(size, processesFor, work), await measure(size * 10, processesFor, work)]
  const compare = (key) =>
    `${usual[key].toFixed(0)} → ${tenfold[key].toFixed(0)} | ${(tenfold[key] / Math.max(1, usual[key])).toFixed(1)}`
  const sizes = [size, size * 10].map((count) => count.toLocaleString('en')).join(' → ')
  console.log(`| ${title} | ${sizes} | ${compare('cpu')} | ${compare('memory')} |`)
}
process.exit()

async function measure(size, processesFor, work) {
  const samples = []
  for (let round = 0; round < ROUNDS; round++) {
    await using(startLinegate({ processes: processesFor(size) }), async ({ port, pid, mebibytes }) => {
      const cpuMs = () => Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8'), 10) / 1e6
      await call(port, '/v1/processes')
      const [cpu, memory] = [cpuMs(), mebibytes()]
      await work(port, size)
      samples.push({ cpu: cpuMs() - cpu, memory: mebibytes('VmHWM') - memory })
    })
  }
  const median = (key) => summary(samples.map((sample) => sample[key])).median
  return { cpu: median('cpu'), memory: median('memory') }
}

async function call(port, route, body, type = 'text/plain') {
  const path = route.startsWith('/') ? route : `/v1/processes/${route}`
  const options = { host: '127.0.0.1', port, path, agent, headers: { 'content-type': type } }
  const [response] = await once(
    request({ ...options, method: body === undefined ? 'GET' : 'POST' }).end(body),
    'response',
  )
  const answer = Buffer.concat(await response.toArray())
  if (response.statusCode >= 300) throw new Error(`${path}: ${answer}`)
  return answer
}

async function open(port) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/`)
  await once(socket, 'open')
  return socket
}

/** Opens `count` sockets, has some of them speak, and waits until all have heard. */
async function greet(port, count, speakersOf) {
  const sockets = []
  while (sockets.length < count) sockets.push(...(await Promise.all(times(25, () => open(port)))))
  const heard = sockets.map((socket) => once(socket, 'message'))
  for (const socket of speakersOf(sockets)) socket.send('hello')
  await Promise.all(heard)
}

async function queueUp(port, count) {
  const socket = await open(port)
  for (let sent = 0; sent < count; sent++) socket.send('x'.repeat(100))
  // The pong comes after all the frames before it have been taken.
  socket.ping()
  await once(socket, 'pong')
  const { pending } = JSON.parse(await call(port, 'main')).ledger.stdin
  if (pending !== count) throw new Error(`${pending} of ${count} messages are pending`)
}
