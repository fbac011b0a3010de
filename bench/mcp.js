// One stdio MCP server behind linegate, and behind supergateway.
import { execFileSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { callRate, check } from './support/calls.js'
import { inTurn, row, summary } from './support/figures.js'
import { openHttp, openTcp, readUntil } from './support/light-client.js'
import { ROOT, startLinegate, startServer, using } from './support/servers.js'

const PEERS = join(ROOT, 'bench/peers')
const SDK_SERVER = [process.execPath, join(ROOT, 'examples/mcp/server.js')]
const BARE_SERVER = [process.execPath, join(PEERS, 'bare-mcp.js')]
const JSON_HEADERS = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' }
const STATELESS = '2026-07-28'
/** Fewer would take under a second, and leave the compilers of all three programs still at work. */
const CALLS = 20_000
const OPENINGS = 3

const rpc = (id, method, params) => JSON.stringify({ jsonrpc: '2.0', id, method, params })
const addition = (id, _meta) => rpc(id, 'tools/call', { name: 'add', arguments: { a: id, b: 1 }, _meta })
const clientInfo = { name: 'bench', version: '1' }
const INITIALIZE = rpc(0, 'initialize', { protocolVersion: '2025-03-26', capabilities: {}, clientInfo })
const META = {
  'io.modelcontextprotocol/protocolVersion': STATELESS,
  'io.modelcontextprotocol/clientInfo': clientInfo,
  'io.modelcontextprotocol/clientCapabilities': {},
}

export async function jsonrpc() {
  const { ours, ...modes } = await beside(SDK_SERVER, 'jsonrpc', async ({ linegate, stateful, sse }) =>
    inTurn({
      ours: await inSession(linegate, '/v1/processes/main/requests'),
      stateful: await inSession(stateful),
      SSE: await serverSentEvents(sse),
    }),
  )
  const work = 'JSON-RPC to one MCP server, 32 connections'
  return [row({ work, unit: 'calls/s', ours, ...fastestOf(modes), target: 2 })]
}

export async function mcp() {
  return [...(await mcpRows('an SDK server', SDK_SERVER)), ...(await mcpRows('a bare server', BARE_SERVER))]
}

function mcpRows(server, command) {
  return beside(command, 'mcp', async ({ linegate, stateful, sse }) => {
    const { session, stateless, ...modes } = await inTurn({
      session: await inSession(linegate),
      stateless: withoutSession(linegate),
      stateful: await inSession(stateful),
      SSE: await serverSentEvents(sse),
    })
    const openings = await inTurn({ ours: () => timeToOpen(linegate), theirs: () => timeToOpen(stateful) })
    const rate = { unit: 'calls/s', ...fastestOf(modes), target: 3 }
    return [
      row({ work: `MCP in a session, to ${server}, 32 connections`, ours: session, ...rate }),
      row({ work: `MCP ${STATELESS}, to ${server}, 32 connections`, ours: stateless, ...rate }),
      row({ work: `opening an MCP session with ${server}`, unit: 'ms', ...openings, peer: 'supergateway, stateful' }),
    ]
  })
}

/** Gives `work` the ports. supergateway's stateless mode is left out: it starts a child for every request. */
function beside(command, protocol, work) {
  const program = join(PEERS, 'node_modules/supergateway/dist/index.js')
  if (!existsSync(program))
    execFileSync('npm', ['install', '--no-package-lock', '--silent'], { cwd: PEERS, stdio: 'inherit' })
  const flags = ['--stdio', command.join(' '), '--logLevel', 'none', '--outputTransport']
  const supergateway = (...mode) =>
    startServer(process.execPath, (port) => [program, '--port', port, ...flags, ...mode])
  return using(startLinegate({ processes: { main: { command, protocol } } }), (linegate) =>
    using(supergateway('streamableHttp', '--stateful'), (stateful) =>
      using(supergateway('sse'), (sse) => work({ linegate: linegate.port, stateful: stateful.port, sse: sse.port })),
    ),
  )
}

function fastestOf(modes) {
  const [mode, theirs] = Object.entries(modes).sort(([, a], [, b]) => summary(b).median - summary(a).median)[0]
  return { peer: `supergateway, ${mode}`, theirs }
}

/** Gives the headers of the session's requests. */
async function initialize(port, path) {
  const connection = await openHttp(port, path, JSON_HEADERS)
  const response = await connection.post(INITIALIZE)
  connection.socket.destroy()
  check(response, '"serverInfo"')
  const session = /mcp-session-id: (\S+)/i.exec(response)?.[1]
  return { ...JSON_HEADERS, ...(session && { 'mcp-session-id': session }) }
}

async function timeToOpen(port) {
  let total = 0
  for (let opening = 0; opening < OPENINGS; opening++) {
    const began = performance.now()
    const headers = await initialize(port, '/mcp')
    total += performance.now() - began
    await fetch(`http://127.0.0.1:${port}/mcp`, { method: 'DELETE', headers })
  }
  return total / OPENINGS
}

/** Each of these three gives a function that measures calls a second. */
async function inSession(port, path = '/mcp') {
  return additions(port, path, await initialize(port, path))
}

function withoutSession(port) {
  const mirrored = { 'mcp-protocol-version': STATELESS, 'mcp-method': 'tools/call', 'mcp-name': 'add' }
  return additions(port, '/mcp', { ...JSON_HEADERS, ...mirrored }, META)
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

function additions(port, path, headers, meta) {
  const call = async (connection, id) =>
    check(await connection.post(addition(id, meta)), `"text":"${id + 1}"`, `"id":${id}`)
  return () => callRate(() => openHttp(port, path, headers), CALLS, call)
}
