// Many HTTP callers at once.
import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { inTurn, row, summary } from './support/figures.js'
import { openHttp, openTcp, readUntil } from './support/light-client.js'
import { ROOT, startLinegate, startServer, using } from './support/servers.js'
import { perSecond } from './support/workload.js'

const CONNECTIONS = 32
const PEERS = join(ROOT, 'bench/peers')
const JSON_HEADERS = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' }

let lastNumber = 0

/** Calls a second, when each connection makes one `call` after another until `count` are done. */
async function callRate(open, count, call) {
  const connections = await Promise.all(Array.from({ length: CONNECTIONS }, open))
  const end = lastNumber + count
  const began = performance.now()
  await Promise.all(
    connections.map(async (connection) => {
      while (lastNumber < end) await call(connection, ++lastNumber)
    }),
  )
  const rate = perSecond(count, began)
  for (const { socket } of connections) socket.destroy()
  return rate
}

function check(response, ...parts) {
  if (!parts.every((part) => response.includes(part))) throw new Error(`a wrong answer: ${response}`)
}

/** The rates of a gateway with these settings, and of an empty route. */
export async function restSends(settings = {}) {
  const count = 50_000
  const sendRate = (port, path) =>
    callRate(
      () => openHttp(port, path, { 'content-type': 'text/plain' }),
      count,
      async (connection, number) => check(await connection.post(`${String(number).padEnd(99, 'x')}\n`), 'HTTP/1.1 202'),
    )
  return using(startLinegate({ ...settings, processes: { main: { command: ['wc', '-l'] } } }), (linegate) =>
    using(
      startServer(process.execPath, (port) => [join(PEERS, 'empty-route.js'), port]),
      async (fastify) => {
        const rates = await inTurn({
          ours: () => sendRate(linegate.port, '/v1/processes/main/messages'),
          theirs: () => sendRate(fastify.port, '/'),
        })
        const base = `http://127.0.0.1:${linegate.port}/v1/processes/main`
        await fetch(`${base}/stdin/close`, { method: 'POST' })
        check(await (await fetch(`${base}/stream?after=0`)).text(), `${count * (rates.ours.length + 1)}\n`)
        return rates
      },
    ),
  )
}

export async function rest() {
  const samples = await restSends()
  return [
    row({
      work: 'REST sends, 32 connections',
      unit: 'requests/s',
      ...samples,
      peer: 'empty Fastify route',
      target: 0.7,
    }),
  ]
}

const rpc = (id, method, params) => JSON.stringify({ jsonrpc: '2.0', id, method, params })
const addition = (id) => rpc(id, 'tools/call', { name: 'add', arguments: { a: id, b: 1 } })
const INITIALIZE = rpc(0, 'initialize', {
  protocolVersion: '2025-03-26',
  capabilities: {},
  clientInfo: { name: 'bench', version: '1' },
})
/** Fewer would take under a second, and leave the compilers of all three programs still at work. */
const CALLS = 20_000

/** Opens a Streamable HTTP session, and returns a function that measures it. */
async function streamableHttp(port, path) {
  const first = await openHttp(port, path, JSON_HEADERS)
  const session = /mcp-session-id: (\S+)/i.exec(await first.post(INITIALIZE))?.[1]
  first.socket.destroy()
  const open = () => openHttp(port, path, { ...JSON_HEADERS, ...(session && { 'mcp-session-id': session }) })
  const call = async (connection, id) => check(await connection.post(addition(id)), `"text":"${id + 1}"`, `"id":${id}`)
  return () => callRate(open, CALLS, call)
}

/** The older transport, in which replies come on one event stream. */
async function serverSentEvents(port) {
  const stream = await openTcp(port)
  stream.socket.write(`GET /sse HTTP/1.1\r\nhost: 127.0.0.1:${port}\r\n\r\n`)
  const path = await readUntil(stream, (bytes) => /data: (\/\S+)/.exec(bytes.toString())?.[1])
  const waiting = new Map()
  let held = ''
  stream.onBytes = (bytes) => {
    const lines = (held + bytes.toString('latin1')).split('\n')
    held = lines.pop()
    for (const line of lines) waiting.get(Number(/"id":(\d+)/.exec(line)?.[1]))?.(line)
  }
  const ask = async (connection, id, body) => {
    const [reply] = await Promise.all([new Promise((resolve) => waiting.set(id, resolve)), connection.post(body)])
    waiting.delete(id)
    return reply
  }
  const open = () => openHttp(port, path, JSON_HEADERS)
  await ask(await open(), 0, INITIALIZE)
  return () =>
    callRate(open, CALLS, async (connection, id) =>
      check(await ask(connection, id, addition(id)), `"text":"${id + 1}"`),
    )
}

/** supergateway's stateless mode is left out: it starts a child for every request. */
export async function jsonrpc() {
  const program = join(PEERS, 'node_modules/supergateway/dist/index.js')
  if (!existsSync(program))
    execFileSync('npm', ['install', '--no-package-lock', '--silent'], { cwd: PEERS, stdio: 'inherit' })
  const command = [process.execPath, join(ROOT, 'examples/mcp/server.js')]
  const supergateway = (...flags) =>
    startServer(process.execPath, (port) => [
      program,
      '--stdio',
      command.join(' '),
      '--port',
      port,
      '--logLevel',
      'none',
      ...flags,
    ])
  const { ours, ...modes } = await using(
    startLinegate({ processes: { main: { command, protocol: 'jsonrpc' } } }),
    (linegate) =>
      using(supergateway('--outputTransport', 'streamableHttp', '--stateful'), (stateful) =>
        using(supergateway('--outputTransport', 'sse'), async (sse) =>
          inTurn({
            ours: await streamableHttp(linegate.port, '/v1/processes/main/requests'),
            stateful: await streamableHttp(stateful.port, '/mcp'),
            SSE: await serverSentEvents(sse.port),
          }),
        ),
      ),
  )
  const [mode, theirs] = Object.entries(modes).sort(([, a], [, b]) => summary(b).median - summary(a).median)[0]
  const work = 'JSON-RPC to one MCP server, 32 connections'
  return [row({ work, unit: 'calls/s', ours, peer: `supergateway, ${mode}`, theirs, target: 2 })]
}
