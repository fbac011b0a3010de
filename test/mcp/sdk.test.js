// Clients and servers that others wrote.
import { join } from 'node:path'
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client'
import { Client as OldClient } from '@modelcontextprotocol/sdk/client/index.js'
import { SSEClientTransport } from '@modelcontextprotocol/sdk/client/sse.js'
import { StreamableHTTPClientTransport as OldTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import {
  CreateMessageRequestSchema,
  ElicitRequestSchema,
  ListRootsRequestSchema,
} from '@modelcontextprotocol/sdk/types.js'
import t from 'tap'
import { balances, ROOT, serve } from '../support/gateway.js'
import { hearProgress, mcpServer, STATELESS } from '../support/mcp.js'
import { relayTo } from '../support/relay.js'
import { Inbox } from '../support/socket.js'
import { eventually } from '../support/wait.js'

const everything = join(ROOT, 'node_modules/@modelcontextprotocol/server-everything/dist/index.js')
const gateway = await serve(t, {
  processes: {
    everything: { command: [process.execPath, everything], protocol: 'mcp', start: 'demand' },
    modern: mcpServer('modern'),
  },
})

const INFO = { name: 'test', version: '1' }
const old = (Transport, path) => (url, capabilities) => [
  new OldClient(INFO, { capabilities }),
  new Transport(new URL(url + path)),
]
const current = (mode) => (url) => [
  new Client(INFO, { versionNegotiation: { mode } }),
  new StreamableHTTPClientTransport(new URL(url)),
]
const KINDS = {
  '1.x': old(OldTransport, ''),
  '1.x over SSE': old(SSEClientTransport, '/sse'),
  legacy: current('legacy'),
  auto: current('auto'),
  pinned: current({ pin: STATELESS }),
}

async function connect(t, kind, name, { origin = gateway.url, capabilities, prepare } = {}) {
  const [client, transport] = KINDS[kind](`${origin}/v1/processes/${name}/mcp`, capabilities)
  const heard = new Inbox()
  client.fallbackNotificationHandler = async (notification) => heard.add(notification)
  prepare?.(client)
  t.teardown(async () => {
    await transport.terminateSession?.()
    await client.close()
  })
  await client.connect(transport)
  const call = async (name, args, options) => {
    const params = { name, arguments: args }
    const calling =
      client instanceof OldClient ? client.callTool(params, undefined, options) : client.callTool(params, options)
    return (await calling).content[0].text
  }
  const updates = () => heard.items.filter(({ method }) => method.endsWith('/updated')).map(({ params }) => params.uri)
  return { kind, client, transport, heard, call, updates }
}

/** Each asks for another number of steps, so the total says whose progress it is. */
async function hearOwnProgress(t, clients, start) {
  const counting = clients.map(async (one, index) => {
    const totals = new Set()
    const answer = await start(
      one,
      index + 3,
      hearProgress(one.client, ({ total }) => totals.add(total)),
    )
    t.same([...totals], [index + 3], `${one.kind} hears only its own progress`)
    return answer
  })
  return Promise.all(counting)
}

t.test('server-everything, which knows only sessions, serves every client that can fall back', async (t) => {
  const clients = await Promise.all(
    ['1.x', '1.x over SSE', 'legacy', 'auto'].map((kind) => connect(t, kind, 'everything')),
  )
  await t.rejects(connect(t, 'pinned', 'everything'), 'one that is pinned to 2026-07-28 fails')
  await hearOwnProgress(t, clients, ({ call }, steps, options) =>
    call('trigger-long-running-operation', { duration: 0.3, steps }, options),
  )
  const { resources } = await clients[0].client.listResources()
  for (const [index, { client, call }] of clients.entries()) {
    await client.subscribeResource({ uri: resources[index].uri })
    await call('toggle-subscriber-updates', {})
  }
  for (const [index, { kind, updates }] of clients.entries()) {
    const uris = await eventually(updates, ({ length }) => length > 0)
    t.same([...new Set(uris)], [resources[index].uri], `${kind} hears only of its own resource`)
  }
  t.match(await gateway.status('everything'), { mcp: { sessions: 4 }, run: 0 })
})

t.test("a server's requests reach its client, and a stream that is cut resumes with nothing lost", async (t) => {
  const relay = await relayTo(t, gateway)
  const prepare = (client) => {
    const sample = { model: 'test', role: 'assistant', content: { type: 'text', text: 'a sample' } }
    client.setRequestHandler(CreateMessageRequestSchema, () => sample)
    client.setRequestHandler(ElicitRequestSchema, () => ({ action: 'decline' }))
    client.setRequestHandler(ListRootsRequestSchema, () => ({ roots: [{ uri: 'file:///a-root' }] }))
  }
  const capabilities = { sampling: {}, elicitation: {}, roots: {} }
  const { client, call } = await connect(t, '1.x', 'everything', { origin: relay.url, capabilities, prepare })
  await eventually(
    () => client.listTools(),
    ({ tools }) => tools.some(({ name }) => name === 'get-roots-list'),
  )
  t.match(await call('trigger-sampling-request', { prompt: 'hello' }), 'a sample')
  t.match(await call('trigger-elicitation-request', {}), 'declined')
  t.match(await call('get-roots-list', {}), 'file:///a-root')

  const steps = []
  const options = hearProgress(client, ({ progress }) => steps.push(progress) === 2 && relay.cut())
  t.match(await call('trigger-long-running-operation', { duration: 0.6, steps: 6 }, options), 'completed')
  t.same(steps, [1, 2, 3, 4, 5, 6])
})

t.test('a 2.6 server serves both kinds of client at once', async (t) => {
  const clients = await Promise.all(
    ['1.x', 'legacy', 'auto', 'pinned', 'pinned'].map((kind) => connect(t, kind, 'modern')),
  )
  const pids = await hearOwnProgress(t, clients, ({ call }, to, options) => call('count', { to }, options))
  const { pid } = await gateway.status('modern')
  t.same(
    pids.map((one) => Number(one) === pid),
    [false, false, true, true, true],
    'those without a session share its child',
  )
  t.not(pids[0], pids[1])

  const listeners = clients.slice(2)
  const subscribe = ({ client }, index) => client.listen({ resourceSubscriptions: [`test://${index}`, 'test://last'] })
  const subscriptions = await Promise.all(listeners.map(subscribe))
  for (const name of [0, 1, 2, 'last']) await listeners[0].call('touch', { uri: `test://${name}` })
  for (const [index, { updates }] of listeners.entries()) {
    t.same(await eventually(updates, (uris) => uris.includes('test://last')), [`test://${index}`, 'test://last'])
  }
  await Promise.all(subscriptions.map((subscription) => subscription.close()))

  const [{ call, client }] = listeners
  await client.listTools()
  t.equal(await call('locate', { region: 'Zürich' }), 'Zürich', 'a parameter in a header is accepted')

  const hangUp = new AbortController()
  await t.rejects(call('wait', {}, { signal: hangUp.signal, onprogress: () => hangUp.abort() }))
  t.equal(
    await eventually(
      () => call('cancelled', {}),
      (count) => count !== '0',
    ),
    '1',
    'a hang-up cancels the call',
  )
  t.ok(balances(await gateway.until(({ requests }) => requests.open === 0, 'modern')))
})
