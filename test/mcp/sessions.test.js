import http from 'node:http'
import t from 'tap'
import { balances, serve } from '../support/gateway.js'
import { mcpServer, RawClient, responseOf, rpc } from '../support/mcp.js'
import { eventOf, isAlive, limited, untilGone } from '../support/wait.js'

const scripted = { ...mcpServer('scripted'), start: 'demand' }
const gateway = await serve(t, {
  processes: {
    main: { ...scripted, stdout: { maxLine: '4KiB', history: '16KiB' } },
    flood: scripted,
    few: { ...scripted, maxInstances: 1 },
    idle: { ...scripted, mcp: { idle: '1s' } },
    shared: { ...mcpServer('scripted'), mcp: { sessions: 'shared' }, backoff: { min: '1ms' } },
    needed: { command: ['cat'], start: 'demand' },
    dependent: { ...scripted, dependsOn: ['needed'] },
  },
})
const open = (name = 'main', version = undefined) => new RawClient(gateway, name).initialize(version)
const resume = (client, id) => client.send('GET', undefined, { 'last-event-id': id })
const summaryOf = ({ messages }) =>
  messages.items.map(({ id, params }) => id ?? params.progress ?? params.uri ?? params.data)
const updated = (uri) => ({ method: 'notifications/resources/updated', params: { uri } })
const logged = (data) => ({ method: 'notifications/message', params: { level: 'info', data } })

t.test('ids and numbers stay as they were written', async (t) => {
  const client = await open()
  const params = '{"n":[1.0,1e400,-0,12345678901234567890123]}'
  const answer = await client.send(
    'POST',
    `{"jsonrpc":"2.0",\n"id":9007199254740993,"method":"verbatim","params":${params}}`,
  )
  await answer.ended
  const { text } = answer
  t.match(text, '"id":9007199254740993,')
  t.match(text, `"params":${params}`)
})

t.test('a batch gets all its responses, and a notification gets 202', async (t) => {
  const client = await open('main', '2025-03-26')
  t.match(await client.send('POST', rpc(undefined, 'notifications/initialized')), { status: 202, text: /^$/ })
  const answer = await client.send('POST', [rpc('a', 'whoami'), rpc(undefined, 'note'), rpc('b', 'whoami')])
  await answer.ended
  t.match(answer.json ?? answer.messages.items, [{ id: 'a' }, { id: 'b', result: { heard: { 3: 'note' } } }])
})

t.test('a cut stream resumes with all that it missed, and nothing else', async (t) => {
  const client = await open()
  const listening = client.send('GET')
  const own = await listening
  const held = await client.hold()
  held.hangUp()
  listening.hangUp()
  await client.result('emit', { messages: [updated('test://missed')] })
  await client.result('release', { steps: 3 })
  const rest = await resume(client, held.ids.at(-1))
  t.ok(await rest.ended)
  t.same(summaryOf(rest), [2, 3, 4, 'held'])
  const ids = [...own.ids, ...held.ids, ...rest.ids]
  t.equal(new Set(ids).size, ids.length, 'no two events have one id')
  t.equal((await resume(client, rest.ids.at(-1))).status, 204, 'a client that has it all is not invited back')
  const ownRest = await resume(client, own.ids.at(-1))
  t.match(await ownRest.messages.find(() => true), updated('test://missed'))
})

t.test('events past stdout.history are counted, and resuming before them is refused', async (t) => {
  const client = await open()
  const held = await client.hold()
  held.hangUp()
  await client.result('release', { steps: 200 })
  t.match(await resume(client, held.ids.at(-1)), { status: 400, text: /no longer kept/ })
  await client.send('DELETE')
  t.ok((await gateway.metric('linegate_mcp_dropped_total', { process: 'main', reason: 'undelivered' })) > 0)
})

t.test("a cancellation reaches the child under the gateway's id, and ends the stream", async (t) => {
  const client = await open()
  const held = await client.hold()
  await client.send('POST', rpc(undefined, 'notifications/cancelled', { requestId: 'held' }))
  t.ok(await held.ended)
  t.same(summaryOf(held), [1])
  t.match((await client.result('whoami')).heard, { 2: 'a held call was cancelled' })
  t.equal((await resume(client, held.ids.at(-1))).status, 204)
})

t.test('a line that is not JSON-RPC is logged, and a response over maxLine fails its own call alone', async (t) => {
  const client = await open()
  const held = await client.hold()
  t.same(await client.result('emit', { messages: ['Server ready!', '{"broken":', '[1]'] }), {})
  t.same(await gateway.lines(3), ['Server ready!', '{"broken":', '[1]'])
  await gateway.log.find((line) => line.includes('Server ready!'))
  for (const idFirst of [true, false]) {
    const response = await responseOf(await client.call('large', { size: 20_000, idFirst }))
    t.match(response.error, { code: -32603, message: /stdout\.maxLine/ })
  }
  const unaddressed = async () => (await gateway.status()).mcp.dropped.unaddressed
  const before = await unaddressed()
  await client.result('emit', { messages: [logged('x'.repeat(20_000))] })
  t.equal(await unaddressed(), before + 1, 'any other line that long is counted')
  await client.result('release')
  t.match(await responseOf(held), { result: { released: true } })
})

t.test('when its child ends, open calls fail at once and the session is unknown', async (t) => {
  const client = await open()
  const [own, held] = [await client.send('GET'), await client.hold()]
  t.match(await responseOf(await client.call('exit')), { id: 1, error: { code: -32603, message: /3/ } })
  t.match(await responseOf(held), { id: 'held', error: { code: -32603 } })
  t.ok(await own.ended)
  t.equal((await client.call('whoami')).status, 404)
  t.equal(await gateway.metric('linegate_mcp_calls_total', { process: 'main', outcome: 'failed' }), 4)
  t.ok(balances(await gateway.status()))
})

t.test('maxInstances bounds the sessions, and DELETE makes room at once', async (t) => {
  const first = await open('few')
  const { pid } = await first.result('whoami')
  t.match((await open('few')).greeting, { status: 503, json: { error: { data: { code: 'too_many_instances' } } } })
  t.equal(await gateway.metric('linegate_mcp_sessions', { process: 'few' }), 1)
  t.equal((await first.send('DELETE')).status, 200)
  t.equal((await open('few')).greeting.status, 200)
  await untilGone(pid)
})

t.test('an idle session ends, but not one with an open stream', async (t) => {
  let listener, listening
  // A test that is held up may come too late for its session.
  do {
    listener = await open('idle')
    listening = listener.send('GET')
  } while ((await listening).status === 404)
  const quiet = await open('idle')
  await untilGone(quiet.greeting.json.result.pid)
  t.equal((await quiet.call('whoami')).status, 404)
  const { pid } = await listener.result('whoami')
  listening.hangUp()
  await untilGone(pid)
})

t.test('a session of 2024-11-05 ends with its stream', async (t) => {
  const client = new RawClient(gateway, 'idle')
  client.url += '/sse'
  const listening = client.send('GET')
  const stream = await listening
  await gateway.until(() => stream.text.includes('data: '), 'idle')
  client.url = new URL(/^event: endpoint\ndata: (.*)/.exec(stream.text)[1], client.url)
  t.equal((await client.send('POST', rpc(7, 'whoami'), { accept: 'application/json' })).status, 202)
  const { result } = await responseOf(stream)
  listening.hangUp()
  await untilGone(result.pid)
  t.equal((await client.send('POST', rpc(8, 'whoami'))).status, 404)
})

t.test("a session's child waits for the process's dependencies", async (t) => {
  await open('dependent')
  t.equal((await gateway.status('needed')).state, 'running')
})

t.test("shared sessions use the process's one child, and each hears only what concerns it", async (t) => {
  const clients = await Promise.all([open('shared', '2025-03-26'), open('shared')])
  const [first, second] = clients
  t.same(
    clients.map(({ greeting }) => greeting.json.result.protocolVersion),
    ['2025-03-26', '2025-11-25'],
  )
  for (const client of clients) await client.send('POST', rpc(undefined, 'notifications/initialized'))
  const { pid, instances } = await gateway.status('shared')
  t.equal(instances, 1)
  t.same(await second.result('whoami'), { pid, heard: ['initialize', 'notifications/initialized', 'whoami'] })

  const streams = await Promise.all(clients.map((client) => client.send('GET')))
  for (const [index, client] of clients.entries()) {
    for (const uri of [`test://${index}`, 'test://both']) await client.result('resources/subscribe', { uri })
  }
  await first.result('resources/unsubscribe', { uri: 'test://both' })
  const held = [await first.hold(), await second.hold()]
  const changed = { method: 'notifications/tools/list_changed', params: { data: 'changed' } }
  const sampling = { id: 5, method: 'sampling/createMessage' }
  const updates = ['test://0', 'test://0/part', 'test://01', 'test://1', 'test://both'].map(updated)
  await first.result('emit', { messages: [...updates, logged('whose?'), sampling, changed] })
  await first.result('release', { steps: 1 })
  await Promise.all([
    ...held.map(({ ended }) => ended),
    ...streams.map(({ messages }) => messages.find(({ params }) => params.data)),
  ])
  t.same(held.map(summaryOf), [
    [1, 2, 'held'],
    [1, 2, 'held'],
  ])
  t.same(streams.map(summaryOf), [
    ['test://0', 'test://0/part', 'changed'],
    ['test://1', 'test://both', 'changed'],
  ])
  const { heard } = await first.result('whoami')
  t.ok(heard.includes('response -32601'), 'sampling is declined')
  t.notOk(heard.includes('resources/unsubscribe'), 'the other still wants that resource')

  const stateless = new RawClient(gateway, 'shared')
  const other = (await stateless.result('whoami')).pid
  t.not(other, pid, 'the other kind of client gets another child')
  await first.call('exit')
  t.ok(await streams[1].ended)
  t.equal((await second.call('whoami')).status, 404, 'all sessions end with the child')
  t.match((await (await open('shared')).result('whoami')).heard, ['initialize', 'notifications/initialized', 'whoami'])
  t.equal((await stateless.result('whoami')).pid, other)

  await gateway.post('shared/restart')
  t.notOk(isAlive(other))
  t.equal((await stateless.result('whoami')).pid, (await gateway.status('shared')).pid, 'now that kind came first')
  t.not((await (await open('shared')).result('whoami')).pid, (await gateway.status('shared')).pid)
})

t.test('a client that does not read holds up its own child alone, and then gets everything', async (t) => {
  const [slow, other] = await Promise.all([open('flood'), open('flood')])
  const request = http.request(slow.url, { method: 'POST', headers: slow.headers })
  const [response] = await eventOf(request.end(JSON.stringify(rpc(1, 'flood', { count: 400 }))), 'response')
  await gateway.until(({ backpressure, ledger }) => backpressure && ledger.stdin.pending === 0, 'flood')
  t.ok(await other.result('whoami'))
  const text = Buffer.concat(await limited(response.toArray(), 'the rest of the stream')).toString()
  t.same(text.match(/(?<="number":)\d+/g).map(Number), [...Array(400).keys()])
  t.match(text.slice(-100), '"result":{}')
})
