// Lines from a child to subscribers.
import { inTurn, row } from './support/figures.js'
import { expectBytes, openTcp, openWebSocket, readFrames } from './support/light-client.js'
import { SCRATCH, startLinegate, startPeer, startWebsocketd, using } from './support/servers.js'
import { deliveryRate, numberedLines, PRINTER, perSecond } from './support/workload.js'

const LINES = 'lines/s'
const peer = 'websocketd'

/** Each measurement has new connections. websocketd runs a child for each, so there each one asks for the file. */
export async function rate(port, paths, lines, everyoneAsks) {
  const sockets = []
  for (const path of paths) sockets.push(await openWebSocket(port, path))
  const result = await deliveryRate(sockets, everyoneAsks ? sockets : [sockets[0]], lines)
  for (const socket of sockets) socket.close()
  return result
}

/** websocketd gets fewer lines of the same kind, so that its turn takes seconds and not minutes. */
export function versus(command, subscribers, ourLines, theirLines, more = () => ({}), config = {}) {
  const paths = Array(subscribers).fill('/')
  return using(startLinegate({ ...config, processes: { main: { command } } }), (linegate) =>
    using(startWebsocketd(command), (websocketd) =>
      inTurn({
        ours: () => rate(linegate.port, paths, ourLines, false),
        theirs: () => rate(websocketd.port, paths, theirLines, true),
        ...more(linegate),
      }),
    ),
  )
}

/** Checks each event's text against the file. */
async function eventRate(port, { name, count, width, text }) {
  const socket = await openWebSocket(port, '/?format=json')
  let seen = -1
  const arrived = readFrames(socket, (bytes, start, end) => {
    const isHello = seen++ < 0
    if (isHello) return undefined
    // An event ends with its text, a quote and a brace.
    const differs = text.compare(bytes, end - 2 - (width - 1), end - 2, (seen - 1) * width, seen * width - 1)
    if (differs) throw new Error(`event ${seen} has the wrong text: ${bytes.subarray(start, end)}`)
    return seen === count || undefined
  })
  const began = performance.now()
  socket.send(JSON.stringify({ type: 'send', text: name }))
  await arrived
  socket.close()
  return perSecond(count, began)
}

async function copyRate(port, { name, count, text }) {
  const connection = await openTcp(port)
  const arrived = expectBytes(connection, text)
  const began = performance.now()
  connection.socket.write(`${name}\n`)
  await arrived
  connection.socket.destroy()
  return perSecond(count, began)
}

export async function one() {
  const lines = numberedLines(2_000_000)
  const copier = startPeer('pipe-to-socket', ...PRINTER)
  const { ours, theirs, events, copy } = await using(copier, ({ port }) =>
    versus(PRINTER, 1, lines, numberedLines(150_000), (linegate) => ({
      events: () => eventRate(linegate.port, lines),
      copy: () => copyRate(port, lines),
    })),
  )
  return [
    row({ work: '100-byte lines to 1 raw subscriber', unit: LINES, ours, peer, theirs, target: 50 }),
    row({ work: 'the same as JSON events', unit: LINES, ours: events, peer: 'websocketd, raw', theirs, target: 30 }),
    row({
      work: 'the same, raw, against the limit',
      unit: LINES,
      ours,
      peer: 'pipe-to-socket copy',
      theirs: copy,
      target: 0.5,
    }),
  ]
}

export async function hundred() {
  const samples = await versus(PRINTER, 100, numberedLines(300_000), numberedLines(4000))
  return [row({ work: '100-byte lines to 100 subscribers', unit: 'deliveries/s', ...samples, peer, target: 100 })]
}

/** websocketd sends a long line as an unfinished frame and an empty final one. */
function inTwoFrames(lines) {
  const size = lines.frames.length / lines.count
  const pieces = Array.from({ length: lines.count }, (_, index) => [
    Buffer.of(0x01),
    lines.frames.subarray(index * size + 1, (index + 1) * size),
    Buffer.of(0x80, 0),
  ])
  return { ...lines, frames: Buffer.concat(pieces.flat()) }
}

export async function sizes() {
  const longLines = numberedLines(20_000, 10_000)
  const short = await versus(PRINTER, 1, numberedLines(5_000_000, 10), numberedLines(150_000, 10))
  const long = await versus(PRINTER, 1, longLines, inTwoFrames(longLines))
  return [
    row({ work: '10-byte lines to 1 subscriber', unit: LINES, ...short, peer }),
    row({ work: '10 kB lines to 1 subscriber', unit: LINES, ...long, peer, target: 8 }),
  ]
}

export async function trickle() {
  const command = ['sh', '-c', `cd ${SCRATCH}; while read -r name; do dd bs=100 status=none if="$name"; done`]
  const samples = await versus(command, 1, numberedLines(300_000), numberedLines(150_000))
  return [row({ work: 'a child that writes one line at a time', unit: LINES, ...samples, peer, target: 8 })]
}

export async function processes() {
  const names = Array.from({ length: 200 }, (_, index) => `p${index}`)
  const config = { processes: Object.fromEntries(names.map((name) => [name, { command: PRINTER }])) }
  const paths = names.map((name) => `/v1/processes/${name}/stream`)
  const lines = numberedLines(2000)
  const samples = await using(startLinegate(config), (linegate) =>
    using(startWebsocketd(PRINTER), (websocketd) =>
      inTurn({
        ours: () => rate(linegate.port, paths, lines, true),
        theirs: () => rate(websocketd.port, paths, lines, true),
      }),
    ),
  )
  return [row({ work: '200 processes at once, a subscriber each', unit: LINES, ...samples, peer })]
}
