import { deepStrictEqual as same } from 'node:assert'
import { randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { Readable } from 'node:stream'
import { Client as NewClient } from '@modelcontextprotocol/client'
import { StdioClientTransport as NewStdio } from '@modelcontextprotocol/client/stdio'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { InMemoryEventStore } from '@modelcontextprotocol/sdk/examples/shared/inMemoryEventStore.js'
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js'
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js'
import { CreateMessageRequestSchema, ToolListChangedNotificationSchema } from '@modelcontextprotocol/sdk/types.js'
import { createMcpHandler, fromJsonSchema, McpServer as NewServer } from '@modelcontextprotocol/server'
import fc from 'fast-check'
import t from 'tap'
import { eventsOf } from '../../dist/cli/mcp/responses.js'
import { startCommand } from '../support/commands.js'
import { CLI_ARGS, ROOT, runCli, runProgram, serve, spawnClean, tempFolder } from '../support/gateway.js'
import { hearProgress, mcpServer } from '../support/mcp.js'
import { cut, holds } from '../support/properties.js'
import { Inbox } from '../support/socket.js'
import { needs } from '../support/system.js'
import { eventOf, limited, untilGone } from '../support/wait.js'

const TOKEN = 'a-token-for-connect'
const INFO = { name: 'test', version: '1' }
const NEW = { versionNegotiation: { mode: { pin: '2026-07-28' } } }
const textOf = async (result) => (await result).content[0].text
const saying = (text) => ({ content: [{ type: 'text', text }] })
const call = (id, method, params) => JSON.stringify({ jsonrpc: '2.0', id, method, params })

async function connected(t, client, args, env) {
  const Transport = client instanceof Client ? StdioClientTransport : NewStdio
  const command = { command: process.execPath, args: [...CLI_ARGS, 'connect', ...args], env, stderr: 'ignore' }
  t.teardown(() => client.close())
  await client.connect(new Transport(command))
  return client
}

async function listening(t, handle) {
  const requests = new Inbox()
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString()
    requests.add({ method: request.method, headers: request.headers, body })
    handle(request, response, body)
  })
  await eventOf(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return { url: `http://127.0.0.1:${server.address().port}/mcp`, requests, server }
}

t.test('to a gateway', async (t) => {
  const everything = [process.execPath, join(ROOT, 'node_modules/.bin/mcp-server-everything')]
  const script = `import { McpServer } from '@modelcontextprotocol/server'
    import { serveStdio } from '@modelcontextprotocol/server/stdio'
    serveStdio(() => {
      const server = new McpServer({ name: 'new', version: '1' })
      server.registerTool('hello', {}, () => ({ content: [{ type: 'text', text: 'hi' }] }))
      return server
    })`
  const mcp = (command) => ({ command, protocol: 'mcp', start: 'demand', cwd: ROOT })
  const processes = { main: mcp(everything), new: mcp([process.execPath, '--input-type=module', '-e', script]) }
  const gateway = await serve(t, { auth: { tokens: [{ token: TOKEN }] }, processes }, { token: TOKEN })
  const url = gateway.urlOf('main/mcp')
  const echo = (client) => textOf(client.callTool({ name: 'echo', arguments: { message: 'é' } }))

  await t.test('a 1.x client has a session, with sampling, and a new one after a restart', async (t) => {
    const client = new Client(INFO, { capabilities: { sampling: {} } })
    const sample = { model: 'm', role: 'assistant', content: { type: 'text', text: 'from the host' } }
    client.setRequestHandler(CreateMessageRequestSchema, () => sample)
    await connected(t, client, [url, '--token', TOKEN])
    t.match(await textOf(client.callTool({ name: 'trigger-sampling-request', arguments: { prompt: 'p' } })), 'the host')
    await gateway.post('main/restart')
    await t.rejects(echo(client), /has ended the session/)
    t.equal(await echo(client), 'Echo: é')
    const { instances } = await gateway.status()
    await client.close()
    await t.resolves(
      gateway.until((status) => status.instances === instances - 1),
      'which ends with the host',
    )
  })

  await t.test('a 2.x client falls back to a session, or needs none', async (t) => {
    const env = { LINEGATE_TOKEN: TOKEN }
    const probing = await connected(t, new NewClient(INFO, { versionNegotiation: { mode: 'auto' } }), [url], env)
    t.equal(await echo(probing), 'Echo: é')
    const pinned = await connected(t, new NewClient(INFO, NEW), [gateway.urlOf('new/mcp')], env)
    t.equal(await textOf(pinned.callTool({ name: 'hello' })), 'hi')
  })

  await t.rejects(connected(t, new Client(INFO), [url]), /HTTP 401.*--token/, 'without the token, the host is told')
})

t.test('over HTTPS, once the certificate is trusted', needs('openssl'), async (t) => {
  const folder = tempFolder(t)
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem'
  const subject = '-subj /CN=test -addext subjectAltName=IP:127.0.0.1'
  await runProgram('openssl', `${request} ${subject}`.split(' '), { cwd: folder })
  const server = { tls: { cert: 'cert.pem', key: 'key.pem' } }
  const processes = { main: { ...mcpServer('scripted'), start: 'demand' } }
  const gateway = await serve(t, { server, auth: { tokens: [{ token: TOKEN }] }, processes }, { folder })
  const args = ['connect', gateway.urlOf('/mcp'), '--token', TOKEN]

  const refused = await runCli(args, { input: call(1, 'initialize') })
  t.match(JSON.parse(refused.stdout), { id: 1, error: { message: /https:.*self.signed.*NODE_EXTRA_CA_CERTS/ } })

  const relay = spawnClean(process.execPath, [...CLI_ARGS, ...args], {
    env: { NODE_EXTRA_CA_CERTS: join(folder, 'cert.pem') },
  })
  t.teardown(() => relay.kill('SIGKILL'))
  const printed = new Inbox()
  createInterface({ input: relay.stdout }).on('line', (line) => printed.add(JSON.parse(line)))
  const ask = (id, method, params) => {
    relay.stdin.write(`${call(id, method, params)}\n`)
    return printed.find((message) => message.id === id)
  }
  await ask(1, 'initialize', { protocolVersion: '2025-11-25' })
  const { pid } = (await ask(2, 'whoami')).result
  t.equal((await ask(3, 'large', { size: 1_000_000 })).result.text.length, 1_000_000)
  await ask(4, 'emit', { messages: [{ method: 'notifications/tools/list_changed' }] })
  await t.resolves(printed.find(({ method }) => method === 'notifications/tools/list_changed'))
  relay.stdin.end()
  t.same(await eventOf(relay, 'exit'), [0, null])
  await t.resolves(untilGone(pid), 'the session ends with the input')
})

t.test("to the 1.x SDK's server, which cuts its streams", async (t) => {
  const server = new McpServer(INFO)
  server.registerTool('slow', {}, async ({ closeSSEStream, sendNotification, _meta }) => {
    const progress = (step) =>
      sendNotification({ method: 'notifications/progress', params: { ..._meta, progress: step } })
    await progress(1)
    closeSSEStream()
    await progress(2)
    await heard.first(2)
    return saying('done')
  })
  // The SDK's example orders events by their ids, which within one millisecond are random.
  const eventStore = new InMemoryEventStore()
  let count = 1000
  eventStore.generateEventId = (stream) => `${stream.replaceAll('_', '')}_${count++}`
  eventStore.getStreamIdFromEventId = (id) => eventStore.events.get(id)?.streamId
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID, eventStore, retryInterval: 10 })
  await server.connect(transport)
  const { url, requests } = await listening(t, (request, response, body) =>
    transport.handleRequest(request, response, body ? JSON.parse(body) : undefined),
  )
  const [heard, changes, client] = [new Inbox(), new Inbox(), new Client(INFO)]
  client.setNotificationHandler(ToolListChangedNotificationSchema, (change) => changes.add(change))
  await connected(t, client, [url, '--header', 'X-Tenant: a: b'])
  await requests.find(({ method }) => method === 'GET')
  const options = hearProgress(client, ({ progress }) => heard.add(progress))
  t.equal(await textOf(client.callTool({ name: 'slow' }, undefined, options)), 'done')
  t.same(heard.items, [1, 2], "a call's stream resumes with nothing lost or repeated")
  server.sendToolListChanged()
  await changes.first(1)
  transport.closeStandaloneSSEStream()
  server.sendToolListChanged()
  await changes.first(2)
  await client.close()
  t.equal(requests.items.filter(({ headers }) => headers['last-event-id']).length, 2, "as does the session's")
  const headers = { 'mcp-session-id': transport.sessionId, 'mcp-protocol-version': '2025-11-25', 'x-tenant': 'a: b' }
  t.match(await requests.find(({ method }) => method === 'DELETE'), { headers })
})

t.test("to the 2.x SDK's server", async (t) => {
  const waits = new Inbox()
  const handler = createMcpHandler(() => {
    const server = new NewServer(INFO)
    const properties = { region: { type: 'string', 'x-mcp-header': 'Region' } }
    const inputSchema = fromJsonSchema({ type: 'object', properties })
    server.registerTool('where', { inputSchema }, ({ region }) => saying(region))
    server.registerTool('wait', {}, ({ mcpReq }) => new Promise(() => waits.add(mcpReq.signal)))
    return server
  })
  t.teardown(() => handler.close())
  const { url, requests } = await listening(t, async ({ method, headers }, response, body) => {
    const closed = new AbortController()
    response.on('close', () => closed.abort())
    const answer = await handler.fetch(new Request(url, { method, headers, body, signal: closed.signal }))
    response.writeHead(answer.status, Object.fromEntries(answer.headers))
    Readable.from(answer.body ?? []).pipe(response)
  })
  const client = await connected(t, new NewClient(INFO, NEW), [url])
  t.equal(await textOf(client.callTool({ name: 'where', arguments: { region: ' 世界' } })), ' 世界')
  const headers = { 'mcp-method': 'tools/call', 'mcp-name': 'where', 'mcp-param-region': '=?base64?IOS4lueVjA==?=' }
  t.match(requests.items.at(-1), { headers }, 'the headers repeat the body, though the host never listed the tools')

  const changes = new Inbox()
  client.setNotificationHandler('notifications/tools/list_changed', (change) => changes.add(change))
  await client.listen({ toolsListChanged: true })
  handler.notify.toolsChanged()
  await t.resolves(changes.first(1), 'a subscription is heard')

  const cancel = new AbortController()
  const waiting = t.rejects(client.callTool({ name: 'wait' }, { signal: cancel.signal }))
  const [signal] = await waits.first(1)
  cancel.abort()
  await Promise.all([
    waiting,
    limited(new Promise((resolve) => signal.addEventListener('abort', resolve)), 'the abort'),
  ])
  t.notMatch(requests.items.map(({ body }) => body).join(), 'cancelled', 'a cancellation closes the stream instead')
})

t.test('each failure is an error for its call, and stdout has only JSON-RPC', async (t) => {
  const stream = (response) => response.writeHead(200, { 'content-type': 'text/event-stream' })
  const exact = '{"jsonrpc":"2.0","id":"exact","result":{"n":12345678901234567890,"x":1.0}}'
  const cases = {
    page: [/text\/html.*Is it an MCP endpoint/, (r) => r.writeHead(200, { 'content-type': 'text/html' }).end('<p>')],
    broken: [/HTTP 502. Bad\b/, (r) => r.writeHead(502).end('Bad\n')],
    accepted: [/HTTP 202/, (r) => r.writeHead(202).end()],
    reset: [/connection to .* failed/, (r) => r.destroy()],
    cut: [/ended before the response/, (r) => stream(r).end('data: junk\n\ndata: {"jsonrpc"')],
    lost: [/could not be resumed.*HTTP 400/, (r) => stream(r).end('id: 1\ndata:\n\n')],
    moved: [/connect to \/other/, (r) => r.writeHead(301, { location: '/other' }).end()],
    anonymous: [/^no$/, (r) => r.writeHead(400).end('{"jsonrpc":"2.0","id":null,"error":{"code":-1,"message":"no"}}')],
  }
  const { url, requests, server } = await listening(t, (request, response, body) => {
    const { method } = JSON.parse(body || '{}')
    if (request.url === '/mcp') response.writeHead(307, { location: '/mcp/' }).end()
    else if (method === 'exact') stream(response).end(`data: ${exact.replace(',', ',\r\ndata: ')}\r\n\r\n`)
    else if (method) cases[method]?.[1](response)
    else response.writeHead(400).end()
  })
  const sent = '{"jsonrpc":"2.0", "id":"exact","method":"exact","params":[1.0]}'
  const input = [...Object.keys(cases).map((name) => call(name, name)), sent, '', '{nope'].join('\n')
  const { stdout, code } = await runCli(['connect', url], { input })
  const lines = stdout.trimEnd().split('\n')
  const errors = new Map(lines.map((line) => JSON.parse(line)).map(({ id, error }) => [id, error]))
  t.same([code, lines.length], [0, Object.keys(cases).length + 2])
  for (const [name, [message]] of Object.entries(cases)) t.match(errors.get(name), { message }, name)
  t.equal(errors.get(null).code, -32700)
  t.ok(lines.includes(exact) && requests.items.some(({ body }) => body === sent), 'numbers stay as written')

  const failure = async (...flags) =>
    JSON.parse((await runCli(['connect', url, ...flags], { input: call(1, 'a') })).stdout)
  t.match(await failure('--timeout', '50ms'), { id: 1, error: { message: /sent nothing for 50ms/ } })
  server.removeAllListeners('connection').on('connection', (socket) => socket.destroy())
  t.match(await failure(), { id: 1, error: { message: /connection to .* failed/ } })
})

t.test('SIGTERM fails the open calls and ends the session', async (t) => {
  const { url, requests } = await listening(t, ({ method }, response, body) => {
    const headers = { 'content-type': 'application/json', 'mcp-session-id': 's' }
    if (body.includes('initialize')) response.writeHead(200, headers).end('{"jsonrpc":"2.0","id":1,"result":{}}')
    else if (method !== 'POST') response.writeHead(405).end()
  })
  const { child, stdout, exited } = startCommand(t, { url }, ['connect', url])
  child.stdin.write(`${call(1, 'initialize')}\n${call(2, 'never')}\n`)
  await requests.find(({ body }) => body.includes('never'))
  child.kill('SIGTERM')
  t.equal(await exited, 0)
  t.match(JSON.parse(stdout.items[1]), { id: 2, error: { message: /has been stopped/ } })
  t.match(await requests.find(({ method }) => method === 'DELETE'), { headers: { 'mcp-session-id': 's' } })
})

t.test('bad usage', async (t) => {
  t.match(await runCli(['connect', 'localhost:1']), { code: 2, stdout: /^$/, stderr: /begins with http/ })
  const { code, stderr } = await runCli(['connect', 'http://127.0.0.1', '--header', 'hush-hush'])
  t.same([code, /--header takes/.test(stderr), stderr.includes('hush')], [2, true, false])
})

t.test('an event stream reads the same however it is cut', async (t) => {
  const data = fc.array(fc.array(fc.constantFrom('a', 'é: b', '{}'), { minLength: 1, maxLength: 3 }), { minLength: 1 })
  const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 })
  const property = fc.asyncProperty(data, fc.constantFrom('\n', '\r\n', '\r'), sizes, async (events, end, sizes) => {
    const lines = events.flatMap((event, id) => [': ping', '', `id: ${id}`, ...event.map((one) => `data: ${one}`), ''])
    const bytes = Buffer.from(`\ufeff${[...lines, 'id: cut', 'data: cut', ''].join(end)}`)
    const [found, position] = [[], {}]
    for await (const event of eventsOf(cut(bytes, sizes), position)) found.push(String(event))
    same([found, position.lastEventId], [events.map((event) => event.join('\n')), String(events.length - 1)])
  })
  await holds(t, 'whole events, and the id of the last', property, 100)
})
