import t from 'tap'
import { serve } from '../support/gateway.js'
import { eventually } from '../support/wait.js'
import { puppet, puppeteer } from './puppets.js'

const gateway = await serve(t, {
  routing: { hold: '1s' },
  processes: {
    a: puppet(),
    b: puppet(),
    stopped: puppet({ start: 'manual' }),
    deaf: { command: ['sleep', '600'], protocol: 'routed', stdin: { queue: 500 } },
  },
})
const { say, find, gotText, ask, deadLetters, allBalance } = puppeteer(gateway)
const at = (address, route) => `/v1/addresses/${address}/${route}`
const untilFree = (address) =>
  eventually(async () => !(await gateway.get('/v1/addresses')).text.includes(`"${address}"`))

t.test('a REST send becomes the body of an envelope from gateway', async (t) => {
  t.match(await gateway.post(at('a', 'messages'), '{ "n": 9007199254740993 }'), { status: 202, json: { accepted: 1 } })
  t.match(await gateway.post(at('a', 'messages?wait=delivered'), {}), {
    status: 200,
    json: { accepted: 1, delivered: 1 },
  })
  t.equal((await gotText('a', 1))[0], '{"src":"gateway","dest":"a","body":{"n":9007199254740993}}')
})

t.test('a REST send that cannot go says why', async (t) => {
  const refusal = async (address, body = {}, query = '') =>
    (await gateway.post(at(address, `messages${query}`), body)).json
  t.match(await refusal('nobody'), { statusCode: 404, code: 'unknown_address' })
  t.match(await deadLetters('gateway', 1), [{ reason: 'unknown_address' }])
  t.match(await refusal('stopped'), { statusCode: 409, code: 'not_running' })
  t.match(await refusal('a', '[1]'), { statusCode: 400, message: /object/ })
  t.match(await refusal('a', '{'), { statusCode: 400, code: 'invalid_json' })
  t.match(await refusal('gateway'), { statusCode: 400 })
  t.match(await refusal('a%22b'), { statusCode: 400 })
  t.match(await refusal('deaf', { text: 'x'.repeat(600) }), { statusCode: 413, code: 'too_large' })
  t.match(await refusal('deaf', { text: 'x'.repeat(300) }, '?wait=delivered&timeout=50ms'), { statusCode: 504 })
  t.match(await refusal('deaf', { text: 'x'.repeat(300) }), { statusCode: 429, code: 'queue_full' })
  t.match((await gateway.post('a/requests', '{}')).json, { statusCode: 409, message: '/v1/addresses/a/requests' })
})

t.test('concurrent requests each get their own reply, and only from the one who was asked', async (t) => {
  const replies = [1, 2].map((n) => gateway.post(at('a', 'requests'), { type: 'ask', n, msg_id: 'mine' }))
  const asked = await Promise.all([1, 2].map((n) => find('a', (body) => body.type === 'ask' && body.n === n)))
  t.same(asked.map(({ body }) => body.msg_id).sort(), [1, 2])
  await say('b', { dest: 'gateway', body: { in_reply_to: 1, forged: true } })
  await deadLetters('b', 1)
  for (const { src, body } of asked.toReversed())
    await say('a', `{"dest":"${src}","body":{"in_reply_to":${body.msg_id}, "n":${body.n}.0}}`)
  t.same(
    (await Promise.all(replies)).map(({ text }) => text),
    asked.map(({ body }) => `{"in_reply_to":${body.msg_id}, "n":${body.n}.0}`),
  )
})

t.test('a request fails when time or the run ends, and never goes to another run', async (t) => {
  t.match((await gateway.post(at('b', 'requests?timeout=500ms'), {})).json, { statusCode: 504, code: 'timeout' })
  t.match((await gateway.post(at('nobody', 'requests'), {})).json, { statusCode: 404, code: 'unknown_address' })
  const read = gateway.post(at('b', 'requests'), { type: 'read' })
  await find('b', ({ type }) => type === 'read')
  await gateway.post('b/signal', { signal: 'SIGSTOP' })
  const unread = gateway.post(at('b', 'requests'), { type: 'unread' })
  await gateway.until(({ ledger }) => ledger.stdin.pending === 1, 'b')
  await gateway.post('b/signal', { signal: 'SIGKILL' })
  for (const reply of [read, unread]) t.match((await reply).json, { statusCode: 502, code: 'process_exited' })
  t.match((await gateway.untilState('running', 'b')).ledger.stdin, { pending: 0, dropped: 1 })
})

t.test('a WebSocket owns an address while it is open, and trades envelopes like a process', async (t) => {
  const socket = await gateway.socket(at('web', 'socket'))
  for (const [address, status] of [
    ['web', 409],
    ['a', 409],
    ['gateway', 409],
    ['no%20spaces', 400],
  ]) {
    await t.rejects(gateway.socket(at(address, 'socket')), { status }, address)
  }
  t.equal((await gateway.get(at('web', 'socket'))).status, 426)

  socket.send(JSON.stringify({ dest: 'a', body: { type: 'hello' } }, null, 2))
  t.same(await find('a', ({ type }) => type === 'hello'), { src: 'web', dest: 'a', body: { type: 'hello' } })
  const before = (await gateway.status('a')).ledger.routed.delivered
  await say('a', { dest: 'web', body: { type: 'back' } })
  t.same(await socket.first(1), [{ src: 'a', dest: 'web', body: { type: 'back' } }])
  t.equal((await gateway.status('a')).ledger.routed.delivered, before + 1)

  socket.send({ src: 'a', dest: 'b', body: { msg_id: 1 } })
  socket.send('not JSON')
  socket.send('{"dest":')
  socket.send({ dest: 'gateway', body: { type: 'shutdown', msg_id: 2 } })
  socket.send({ dest: 'gateway', body: { type: 'register', address: 'web2', msg_id: 3 } })
  const answers = (await socket.first(4)).slice(1).map(({ body }) => body.reason ?? body.type)
  t.same(answers, ['forged_src', 'forbidden', 'register_ok'])
  t.match((await deadLetters('gateway', 2)).slice(-2), [
    { reason: 'malformed', text: 'not JSON' },
    { text: '{"dest":' },
  ])

  const reply = gateway.post(at('web2', 'requests'), { type: 'ping' })
  const { body } = await socket.find(({ dest }) => dest === 'web2')
  socket.send({ dest: 'gateway', body: { type: 'pong', in_reply_to: body.msg_id } })
  t.match((await reply).json, { type: 'pong' })

  const unanswered = gateway.post(at('web', 'requests'), { type: 'last' })
  await socket.find(({ body }) => body.type === 'last')
  socket.ws.close()
  t.match((await unanswered).json, { statusCode: 502 })
  await untilFree('web2')
  t.match(await ask('a', 'web', {}), { reason: 'unknown_address' })
  t.ok(await allBalance())
})

t.test('what is queued for a socket that dies is a dead letter', async (t) => {
  const socket = await gateway.socket(at('slow', 'socket'))
  socket.ws.pause()
  const sending = gateway.post(at('slow', 'messages?wait=delivered'), { text: 'x'.repeat(15e6) })
  await eventually(() => socket.ws._socket.readableLength > 0)
  const bounced = ask('a', 'slow', {})
  await gateway.until(({ ledger }) => ledger.routed.pending === 1, 'a')
  socket.ws.terminate()
  t.match((await sending).json, { statusCode: 502, code: 'dropped' })
  t.match(await bounced, { code: 11, reason: 'exited' })
})

t.test('an address socket is closed with 1001 when the gateway stops', async (t) => {
  const socket = await gateway.socket(at('last', 'socket'))
  await gateway.post('deaf/signal', { signal: 'SIGKILL' })
  t.equal(await gateway.stop(), 0)
  t.equal((await socket.closed).code, 1001)
})

t.test('the reply to a plain message is not taken for that of a later request', async (t) => {
  const fresh = await serve(t, { processes: { a: puppet() } })
  const { say, find } = puppeteer(fresh)
  await fresh.post(at('a', 'messages'), { type: 'tell', msg_id: 1 })
  const reply = fresh.post(at('a', 'requests'), { type: 'ask' })
  const { msg_id } = (await find('a', ({ type }) => type === 'ask')).body
  const answer = (type, in_reply_to) => ({ dest: 'gateway', body: { type, in_reply_to } })
  await say('a', answer('tell_ok', 1), answer('ask_ok', msg_id))
  t.equal((await reply).json.type, 'ask_ok')
})
