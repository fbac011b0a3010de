import { fileURLToPath } from 'node:url'
import t from 'tap'
import { balances, serveOne, textsOf } from '../support/gateway.js'

const child = fileURLToPath(new URL('jsonrpc-child.js', import.meta.url))
const gateway = await serveOne(t, [process.execPath, child], { protocol: 'jsonrpc', log: 'none' })

const message = (id, method, params) => ({ jsonrpc: '2.0', id, method, params })
const call = (id, method, params, query = '') => gateway.post(`main/requests?${query}`, message(id, method, params))
const readIn = (events) => events.filter(({ stream }) => stream === 'stderr').map(({ text }) => JSON.parse(text))
/** The messages that the child has read and that match, once there are `count`. */
const childRead = async (matches, count = 1) =>
  readIn(await gateway.events((events) => readIn(events).filter(matches).length >= count)).filter(matches)

t.test('callers with the same id each get their own reply, in whatever order they come', async (t) => {
  const replies = Array.from({ length: 50 }, (_, n) => call(1, 'hold', { n }))
  const read = await childRead(({ method }) => method === 'hold', 50)
  t.equal(new Set(read.map(({ id }) => id)).size, 50)
  t.match(await call(undefined, 'release'), { status: 202, text: '' })
  t.same(
    (await Promise.all(replies)).map(({ json }) => json),
    replies.map((_, n) => ({ jsonrpc: '2.0', id: 1, result: { n } })),
  )
})

t.test('every kind of id comes back as it was, and so does the rest of the reply', async (t) => {
  for (const id of ['"é\\"x"', '9007199254740993', '0', 'null']) {
    const reply = await gateway.post('main/requests', `{ "method": "raw",\n "id": ${id} }`)
    t.equal(reply.text, `{"result": {"n":9007199254740993,"id":1.0}, "id":${id}}`)
  }
})

t.test('a batch gives a batch, in order, without its notifications', async (t) => {
  const batch = [message('a', 'hold', 1), message('a', 'echo', 2), message(undefined, 'release')]
  t.same(
    (await gateway.post('main/requests', batch)).json.map(({ id, result }) => [id, result]),
    [
      ['a', 1],
      ['a', 2],
    ],
  )
  t.equal((await gateway.post('main/requests', [message(undefined, 'release')])).status, 202)
})

t.test(
  "the child's own request is declined even if its id is an open one, and its notification is only logged",
  async (t) => {
    t.match((await call(5, 'chatter')).json, { id: 5, result: 'done' })
    t.match(await childRead(({ error }) => error), [{ error: { code: -32601 } }])
    t.match(textsOf(await gateway.events((events) => events.length > 0)).join('\n'), 'notifications/progress')
  },
)

t.test('a cancellation is passed on only when it can mean one request', async (t) => {
  const open = [call('twice', 'hold', 'c1'), call('twice', 'hold', 'c2'), call('once', 'hold', 'c3')]
  const [{ id }] = await childRead(({ params }) => params === 'c3')
  await childRead(({ params }) => params === 'c1' || params === 'c2', 2)
  for (const requestId of ['twice', 'never', 'once'])
    t.equal((await call(undefined, 'notifications/cancelled', { requestId })).status, 202)
  t.same(
    (await childRead(({ method }) => method === 'notifications/cancelled')).map(({ params }) => params),
    [{ requestId: id }],
  )
  await call(undefined, 'release')
  await Promise.all(open)
})

t.test('only a message with a result or an error is a response', async (t) => {
  const others = [
    '{"level":"info","id":ID,"msg":"x"}',
    '{"jsonrpc":"2.0","id":ID,"progress":1}',
    '[{"id":ID,"name":"a row of a table"}]',
    '{"level":"error","id":ID,"error":"logged"}',
    '{"error":"no response, with no id"}',
  ]
  const responses = [
    '{"id":ID,"result":null}',
    '{"id":ID,"method":null,"result":1}',
    '{"id":ID,"method":"print","error":{"code":1}}',
    '{"jsonrpc":"2.0","id":ID,"result":1,"level":2}',
  ]
  for (const response of responses)
    t.equal((await call(7, 'print', [...others, response])).text, response.replace('ID', 7))
})

t.test("the child's ping gets an empty result, and its log line gets nothing", async (t) => {
  const lines = ['{"level":"info","id":"p0","method":"GET"}', '{"jsonrpc":"2.0","id":"p1","method":"ping"}']
  await call(undefined, 'print', lines)
  t.strictSame(await childRead(({ id }) => id === 'p0' || id === 'p1'), [{ jsonrpc: '2.0', id: 'p1', result: {} }])
})

t.test('an error with no id goes to the only open call, or else is quoted at the timeout', async (t) => {
  const error = { code: -32600, message: 'Invalid Request' }
  const withoutId = JSON.stringify({ id: null, error })
  for (const line of [withoutId, JSON.stringify({ jsonrpc: '2.0', error })])
    t.match(await call('mine', 'print', [line]), { status: 200, json: { id: 'mine', error } })
  const other = call(1, 'hold', ['other'])
  await childRead(({ params }) => params?.[0] === 'other')
  t.match((await call(2, 'print', [withoutId], 'timeout=1s')).json, { statusCode: 504, message: /Invalid Request/ })
  await call(undefined, 'release')
  t.same((await other).json.result, ['other'])
  t.notMatch((await call(3, 'ignored', [], 'timeout=50ms')).json.message, /Invalid Request|The call/)
})

t.test('a timeout names what the call lacks', async (t) => {
  const flawed = [
    [{ id: 1, method: 'ignored' }, /lacks "jsonrpc":"2.0"/],
    [[message(1, 'echo', []), { jsonrpc: 2, id: 2, method: 'ignored' }], /lacks "jsonrpc":"2.0"/],
    [message(1, 'ignored', 'text'), /"params" that are neither/],
  ]
  const answers = await Promise.all(flawed.map(([body]) => gateway.post('main/requests?timeout=1s', body)))
  t.match(
    answers.map(({ json }) => json),
    flawed.map(([, message]) => ({ statusCode: 504, message })),
  )
})

t.test('a batch that could never be taken gets 413, and none of it is sent', async (t) => {
  const sent = async () => (await gateway.status()).ledger.stdin.sent
  const before = await sent()
  for (const batch of [Array(10_001).fill(message(1, 'echo')), Array(100_001).fill({ method: 'm' })])
    t.match((await gateway.post('main/requests', batch)).json, { statusCode: 413, message: /at most 100+ / })
  t.equal(await sent(), before)
})

t.test('a timeout, a crash and bad bodies each get their error, and the next call works', async (t) => {
  t.match((await call(1, 'hold', 'late', 'timeout=50ms')).json, { statusCode: 504, code: 'timeout' })
  await call(undefined, 'release')
  t.equal((await call(1, 'echo', 'fresh')).json.result, 'fresh')
  t.match((await call(1, 'exit')).json, { statusCode: 502, code: 'process_exited' })
  for (const body of ['{"id":', '[]', '5', '{"id":1}', '[{"method":"echo"},7]'])
    t.equal((await gateway.post('main/requests', body)).status, 400, body)
  t.equal((await gateway.get('main/requests')).status, 405)
  t.equal((await call(1, 'echo', 'again')).json.result, 'again')
  t.ok(balances(await gateway.status()))
})
