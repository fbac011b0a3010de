// One small message at a time.
import { inTurn, row, summary } from './support/figures.js'
import { expectBytes, frameOf, openWebSocket } from './support/light-client.js'
import { startLinegate, startPeer, startWebsocketd, using } from './support/servers.js'
import { perSecond } from './support/workload.js'

const peer = 'websocketd'

function echoOnce(socket, number) {
  const text = String(number).padEnd(99, 'x')
  const echoed = expectBytes(socket, frameOf(text))
  socket.send(text)
  return echoed
}

/** Round trips a second, and the time in which 99 in 100 came back. */
export async function roundTrips(port, path = '/', count = 10_000) {
  const socket = await openWebSocket(port, path)
  const times = new Float64Array(count)
  const began = performance.now()
  for (let index = 0; index < count; index++) {
    const sent = performance.now()
    await echoOnce(socket, index)
    times[index] = (performance.now() - sent) * 1000
  }
  const rate = perSecond(count, began)
  socket.close()
  return { rate, p99: times.sort()[Math.floor(count * 0.99)] }
}

async function connectionRate(port, path, count = 400) {
  const began = performance.now()
  for (let index = 0; index < count; index++) {
    const socket = await openWebSocket(port, path)
    await echoOnce(socket, index)
    await new Promise((resolve) => {
      socket.onBytes = () => {}
      socket.onClose = resolve
      socket.close()
    })
  }
  return perSecond(count, began)
}

/** `contestants` gets the two ports. Each of linegate's `processes` is `cat` with those settings. */
function versus(processes, contestants) {
  const cats = Object.entries(processes).map(([name, settings]) => [name, { command: ['cat'], ...settings }])
  return using(startLinegate({ processes: Object.fromEntries(cats) }), (linegate) =>
    using(startWebsocketd(['cat']), (websocketd) => inTurn(contestants(linegate.port, websocketd.port))),
  )
}

export async function echo() {
  const { ours, theirs, relay } = await using(startPeer('bare-relay'), ({ port }) =>
    versus({ main: {} }, (linegate, websocketd) => ({
      ours: () => roundTrips(linegate),
      theirs: () => roundTrips(websocketd),
      relay: () => roundTrips(port),
    })),
  )
  const [own, other, bare] = [ours, theirs, relay].map((samples) => samples.map(({ rate }) => rate))
  const rates = { unit: 'round trips/s', ours: own }
  // Where Node itself cannot reach the first target, the second takes its place.
  const isInReach = summary(bare).median >= 1.2 * summary(other).median
  const slowest = (samples) => samples.map(({ p99 }) => p99)
  return [
    row({ work: 'echo, one at a time', ...rates, peer, theirs: other, target: isInReach ? 1.2 : undefined }),
    row({
      work: 'echo, one at a time',
      ...rates,
      peer: 'bare Node relay',
      theirs: bare,
      target: isInReach ? undefined : 0.95,
    }),
    row({ work: 'the same, 99th percentile', unit: 'µs', ours: slowest(ours), peer, theirs: slowest(theirs) }),
  ]
}

export async function connect() {
  const usual = { mode: 'per-connection' }
  // websocketd's children have no locale to load and no library for line buffering.
  const plain = { ...usual, env: { LC_ALL: 'C' }, stdout: { buffering: 'off' } }
  const { ours, bare, theirs } = await versus({ usual, plain }, (linegate, websocketd) => ({
    ours: () => connectionRate(linegate, '/v1/processes/usual/stream'),
    bare: () => connectionRate(linegate, '/v1/processes/plain/stream'),
    theirs: () => connectionRate(websocketd, '/'),
  }))
  const common = { unit: 'connections/s', peer, theirs }
  return [
    row({ work: 'connect, spawn, echo, close', ...common, ours, target: 0.8 }),
    row({ work: 'the same with `LC_ALL=C` and `buffering: off`', ...common, ours: bare }),
  ]
}
