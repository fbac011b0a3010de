import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { serve, tempFolder } from '../support/gateway.js'
import { mcpServer, RawClient, rpc, STATELESS, VERSION_KEY } from '../support/mcp.js'

const PAGE = 'https://page.example'
const gateway = await serve(
  t,
  {
    server: { maxMessage: '64KiB', origins: [PAGE] },
    auth: { tokens: [{ token: 'first' }, { token: 'second' }] },
    processes: {
      main: mcpServer('scripted'),
      plain: { command: ['cat'] },
      missing: { command: ['no-such-program'], protocol: 'mcp', start: 'demand' },
      manual: { ...mcpServer('scripted'), start: 'manual' },
    },
  },
  { token: 'first' },
)
const stateless = new RawClient(gateway, 'main')
const session = await new RawClient(gateway, 'main').initialize()
const verdictOf = async (asking) => {
  const { status, json } = await asking
  return [status, json?.error?.code]
}
const OK = [200, undefined]
const MISMATCH = [400, -32020]

t.test('a body that is no JSON-RPC message', async (t) => {
  const cases = [
    ['{"jsonrpc":', 400, -32700],
    ['', 400, -32700],
    ['[]', 400, -32600],
    ['7', 400, -32600],
    [{ id: 1, method: 'whoami' }, 400, -32600],
    [rpc(null, 'whoami'), 400, -32600],
    [rpc({}, 'whoami'), 400, -32600],
    [rpc(1, 'whoami', [1]), 400, -32600],
    [rpc(1, 'whoami', { text: 'x'.repeat(70_000) }), 413, -32000],
  ]
  for (const client of [session, stateless]) {
    for (const [body, ...expected] of cases) {
      t.same(await verdictOf(client.send('POST', body)), expected, JSON.stringify(body).slice(0, 60))
    }
  }
  t.same((await session.result('whoami')).heard, ['initialize', 'whoami'], 'none reached the child')
})

t.test('sessions that are missing, unknown or not yours', async (t) => {
  for (const method of ['POST', 'GET', 'DELETE']) {
    const body = method === 'POST' ? rpc(1, 'whoami') : undefined
    t.same(await verdictOf(session.send(method, body, { 'mcp-session-id': 'unknown' })), [404, -32001])
    t.same(await verdictOf(session.send(method, body, { authorization: 'Bearer second' })), [404, -32001])
    t.same(await verdictOf(session.send(method, body, { authorization: null })), [401, -32000])
    t.same(await verdictOf(stateless.send(method, body)), [body ? 400 : 405, -32000])
    for (const version of ['1999-01-01', STATELESS]) {
      t.same(await verdictOf(session.send(method, body, { 'mcp-protocol-version': version })), [400, -32000])
    }
  }
  t.same(await verdictOf(session.send('GET', undefined, { 'last-event-id': '99-1' })), [400, -32000])
  t.same(await verdictOf(session.call('whoami')), OK, 'the session is unharmed')
  const headers = { 'mcp-session-id': 'left over' }
  t.same(await verdictOf(stateless.call('whoami', {}, { headers })), OK, 'a request that names its revision needs none')
})

t.test('Accept must allow both kinds of answer', async (t) => {
  const accepting = (accept) => verdictOf(session.call('whoami', {}, { headers: { accept } }))
  for (const accept of [null, '*/*', 'text/*, application/json;q=0.5']) t.same(await accepting(accept), OK)
  for (const accept of ['application/json', 'text/event-stream', 'application/json, text/event-stream;q=0']) {
    t.same(await accepting(accept), [406, -32000], accept)
  }
  t.same(await verdictOf(session.send('GET', undefined, { accept: 'application/json' })), [406, -32000])
})

t.test('headers must say what the body says', async (t) => {
  const calling = (headers, name = 'plain') => verdictOf(stateless.call('tools/call', { name }, { headers }))
  for (const header of ['mcp-protocol-version', 'mcp-method', 'mcp-name']) {
    t.same([await calling({ [header]: null }), await calling({ [header]: '2027-01-01' })], [MISMATCH, MISMATCH], header)
  }
  t.same(await calling({ 'mcp-name': '=?base64?w6k=?=' }, 'é'), OK)
  t.same(await calling({ 'mcp-name': '=?base64?w6k?=' }, 'é'), MISMATCH)
  t.same(await calling({ 'mcp-name': 'é' }, 'é'), MISMATCH)
  const bare = stateless.send('POST', rpc(1, 'whoami'), { 'mcp-protocol-version': STATELESS, 'mcp-method': 'whoami' })
  t.same(await verdictOf(bare), [400, -32602], `a body without ${VERSION_KEY}`)
  t.same(await verdictOf(stateless.call('absent')), [404, -32601])
})

t.test('so must the headers of parameters, though no client has listed the tools', async (t) => {
  const query = (args, params) => {
    const headers = Object.fromEntries(Object.entries(params).map(([name, value]) => [`mcp-param-${name}`, value]))
    return verdictOf(stateless.call('tools/call', { name: 'query', arguments: args }, { headers }))
  }
  const cases = [
    [{ region: 'west' }, { region: 'west', unknown: 'ignored' }, OK],
    [{ region: ' é' }, { region: '=?base64?IMOp?=' }, OK],
    [{ region: null }, {}, OK],
    [{ options: { rows: 42, dry: false } }, { rows: '42.0', dry: 'false' }, OK],
    [{ region: 'west' }, {}, MISMATCH],
    [{ region: 'west' }, { region: 'east' }, MISMATCH],
    [{ region: '42' }, { region: '42.0' }, MISMATCH],
    [{}, { region: 'west' }, MISMATCH],
    [{ options: { rows: 42 } }, { rows: '0x2a' }, MISMATCH],
    [{ options: { dry: true } }, { dry: 'True' }, MISMATCH],
  ]
  for (const [args, params, expected] of cases)
    t.same(await query(args, params), expected, JSON.stringify([args, params]))
  await stateless.call('renameHeader', { name: 'Zone' })
  await stateless.call('tools/list', { cursor: 'more' })
  t.same(await query({ region: 'west' }, { zone: 'west' }), OK, 'a new listing counts')
})

t.test('a page of an allowed origin may send and read the headers, and no other gets in', async (t) => {
  const asked = 'authorization, content-type, mcp-session-id, mcp-protocol-version, last-event-id, mcp-param-region'
  const preflight = { origin: PAGE, authorization: null, 'access-control-request-headers': asked }
  t.match(await stateless.send('OPTIONS', undefined, preflight), {
    status: 204,
    headers: { 'access-control-allow-headers': asked, 'access-control-allow-methods': /GET.*POST.*DELETE/ },
  })
  const page = await new RawClient(gateway, 'main', { origin: PAGE }).initialize()
  t.match(page.greeting.headers['access-control-expose-headers'], 'Mcp-Session-Id')
  t.equal((await page.hold()).headers['access-control-allow-origin'], PAGE, 'on a stream too')
  t.same(await verdictOf(session.call('whoami', {}, { headers: { origin: 'https://other.example' } })), [403, -32000])
})

t.test('a process that cannot serve says why', async (t) => {
  for (const [name, status, cause] of [
    ['plain', 409, /Set protocol: mcp/],
    ['manual', 409, /Start it with/],
    ['missing', 502, /no-such-program/],
  ]) {
    const refusal = { status, json: { error: { message: cause } } }
    t.match(await new RawClient(gateway, name).call('whoami'), refusal)
    t.match((await new RawClient(gateway, name).initialize()).greeting, refusal)
  }
  t.match(await gateway.status('missing'), { instances: 0, mcp: { sessions: 0 } })
  t.match(await gateway.post('/mcp', rpc(1, 'whoami')), { status: 404, text: /just one MCP server/ })
  t.match(await gateway.post('main/requests', rpc(1, 'whoami')), { status: 409, text: /main\/mcp/ })
})

t.test('without an MCP server, /mcp is a path like any other', async (t) => {
  const folder = tempFolder(t)
  mkdirSync(join(folder, 'mcp'))
  writeFileSync(join(folder, 'mcp/sse'), 'a file')
  const other = await serve(t, { server: { static: folder }, processes: { main: { command: ['cat'] } } })
  t.equal((await other.get('/mcp/sse')).text, 'a file')
  await t.resolves(other.socket('/mcp'))
  other.writeConfig({ processes: { main: mcpServer('scripted') } })
  await other.post('/v1/reload')
  const client = Object.assign(new RawClient(other, 'main'), { url: other.urlOf('/mcp') })
  t.same(await verdictOf(client.call('whoami')), OK, 'until a reload brings one')
})
