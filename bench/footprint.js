// Resident memory of the server's own process, without its children, and start-up time.
import { setTimeout as pause } from 'node:timers/promises'
import { inTurn, row } from './support/figures.js'
import { openWebSocket } from './support/light-client.js'
import { startLinegate, startPeer, startWebsocketd, using } from './support/servers.js'
import { deliveryRate, numberedLines, PRINTER } from './support/workload.js'

const unit = 'MiB'
const peer = 'websocketd'
const linegate = (command = ['cat']) => startLinegate({ processes: { main: { command } } })

async function withSubscribers(server, count) {
  const sockets = []
  while (sockets.length < count) sockets.push(await openWebSocket(server.port))
  await pause(1000)
  const mebibytes = server.mebibytes()
  for (const { socket } of sockets) socket.destroy()
  return mebibytes
}

export async function idle() {
  const measure = async (server) => ({ startup: server.startupMs, memory: await withSubscribers(server, 0) })
  const { ours, empty, theirs } = await inTurn({
    ours: () => using(linegate(), measure),
    empty: () => using(startPeer('empty-app'), measure),
    theirs: () => using(startWebsocketd(['cat']), measure),
  })
  const rows = (key, work, unit, ceiling) => {
    const [own, app, other] = [ours, empty, theirs].map((samples) => samples.map((one) => one[key]))
    return [
      row({ work, unit, ours: own, peer: 'empty Fastify app', theirs: app, ceiling }),
      row({ work: 'the same', unit, ours: own, peer, theirs: other }),
    ]
  }
  return [...rows('memory', 'memory when idle', unit, 1.25), ...rows('startup', 'start-up until listening', 'ms', 1.5)]
}

export async function subscribers() {
  const { ours, theirs, many } = await inTurn({
    ours: () => using(linegate(), (server) => withSubscribers(server, 1000)),
    theirs: () => using(startWebsocketd(['cat']), (server) => withSubscribers(server, 1000)),
    many: () => using(linegate(), (server) => withSubscribers(server, 10_000)),
  })
  return [
    row({ work: 'memory with 1,000 idle subscribers', unit, ours, peer, theirs }),
    row({ work: 'memory with 10,000 idle subscribers', unit, ours: many, limit: 250 }),
  ]
}

/** The peak after each million lines to one subscriber. */
async function peaks(server, millions) {
  const socket = await openWebSocket(server.port)
  const readings = []
  while (readings.length < millions) {
    await deliveryRate([socket], [socket], numberedLines(1_000_000))
    readings.push(server.mebibytes('VmHWM'))
  }
  socket.close()
  return readings
}

export async function flood() {
  const { runs } = await inTurn({ runs: () => using(linegate(PRINTER), (server) => peaks(server, 10)) })
  const [theirs, ours] = [0, 9].map((index) => runs.map((readings) => readings[index]))
  return [
    row({
      work: 'peak memory after 10 million lines',
      unit,
      ours,
      peer: 'itself after 1 million',
      theirs,
      ceiling: 1.15,
    }),
  ]
}

/** One run: it has to sit out the default `stallTimeout`. */
export async function stalled() {
  const peak = await using(linegate(PRINTER), async (server) => {
    const { socket } = await openWebSocket(server.port)
    socket.pause()
    const readings = await peaks(server, 3)
    socket.destroy()
    return readings.at(-1)
  })
  return [row({ work: 'peak memory while 300 MB passes a stalled subscriber', unit, ours: [peak], limit: 200 })]
}
