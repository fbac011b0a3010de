// What has an idempotency key is sent once, however often it is asked for.
import t from 'tap'
import { SLEEPING_CAT, wake } from '../support/commands.js'
import { balances, serve } from '../support/gateway.js'
import { COUNTER, postOnce, ROUTED_COUNTER } from '../support/keys.js'

const [TOKEN, OTHER_TOKEN] = ['first-token-0123456789abcdef', 'other-token-0123456789abcdef']
const ORIGIN = 'https://app.example'
const stop = { grace: '10ms', timeout: '50ms' }
const sleeping = { command: SLEEPING_CAT, stop, ready: { line: 'asleep' } }
const processes = {
  echo: { command: ['cat'] },
  counter: { command: COUNTER },
  late: sleeping,
  left: sleeping,
  busy: sleeping,
  doomed: sleeping,
  manual: { command: COUNTER, start: 'manual' },
  crash: { command: 'read line; exit 3', restart: 'never' },
  rpc: { command: ['sed', '-u', 's/"method"/"result"/'], protocol: 'jsonrpc' },
  each: { command: ['cat'], mode: 'per-connection' },
  node: ROUTED_COUNTER,
}
const auth = { tokens: [{ token: TOKEN }, { token: OTHER_TOKEN }] }
const config = { auth, server: { origins: [ORIGIN] }, routing: { hold: '50ms' }, processes }
const gateway = await serve(t, config, { token: TOKEN })
const post = (...args) => postOnce(gateway, ...args)
const sentTo = async (name) => (await gateway.status(name)).ledger.stdin.sent

t.test('messages', async (t) => {
  t.match(await post('echo/messages', 'a\nb', 'm'), { status: 202, json: { accepted: 2 }, replayed: false })
  t.match(await post('echo/messages', 'a\nb', 'm'), { status: 202, json: { accepted: 2 }, replayed: true })
  t.match(await post('echo/messages?wait=delivered', 'a\nb', 'm'), { json: { delivered: 2 }, replayed: true })
  for (const [path, body] of [
    ['echo/messages', 'other'],
    ['echo/messages?key=k', 'a\nb'],
    ['echo/requests', 'a\nb'],
  ]) {
    t.match(await post(path, body, 'm'), { status: 422, json: { code: 'key_reused' }, replayed: false }, path)
  }
  for (const key of ['', 'k'.repeat(256)]) t.match(await post('echo/messages', 'a', key), { status: 400 })
  t.equal(await sentTo('echo'), 2)
  const headers = { authorization: `Bearer ${OTHER_TOKEN}` }
  t.match(await post('echo/messages', 'c', 'm', { headers }), { status: 202, replayed: false }, 'another token')
  t.match(await post('echo/messages', 'd', 'k'.repeat(255)), { status: 202 })
  t.same(await gateway.lines(4, 'echo'), ['a', 'b', 'c', 'd'])
  t.equal(await gateway.metric('linegate_idempotency_replays_total', { process: 'echo' }), 2)
  t.equal(await gateway.metric('linegate_idempotency_keys', { process: 'echo' }), 3)
})

t.test('20 tries of a request run it once', async (t) => {
  const answers = await Promise.all(Array.from({ length: 20 }, () => post('counter/requests', 'é', 'm')))
  t.same(new Set(answers.map(({ text }) => text.trim())), new Set(['1 é']))
  t.equal(answers.filter(({ replayed }) => replayed).length, 19)
  t.match(await post('counter/requests?lines=2', 'é', 'm'), { status: 422 })
  await gateway.post('counter/stop')
  t.match(await post('counter/requests', 'é', 'm'), { text: '1 é', replayed: true }, 'also once it has stopped')

  const call = { jsonrpc: '2.0', id: 7, method: 'x' }
  for (const replayed of [false, true]) {
    t.match(await post('rpc/requests', call, 'call'), { json: { id: 7, result: 'x' }, replayed })
    t.match(await post('rpc/requests', { jsonrpc: '2.0', method: 'y' }, 'note'), { status: 202, replayed })
  }
  t.equal(await sentTo('rpc'), 2)
})

t.test('a repeat of a send that timed out waits again', async (t) => {
  await gateway.untilState('running', 'late')
  const path = 'late/messages?wait=delivered'
  for (const replayed of [false, true]) t.match(await post(`${path}&timeout=10ms`, 'x', 'k'), { status: 504, replayed })
  const repeat = post(path, 'x', 'k')
  await gateway.until(({ idempotency }) => idempotency.replays === 2, 'late')
  await wake(gateway, 'late')
  t.match(await repeat, { status: 200, json: { delivered: 1 }, replayed: true })
  t.equal(await sentTo('late'), 1)
})

t.test('a caller who hangs up finds the reply when it is back', async (t) => {
  await gateway.untilState('running', 'left')
  const hangUp = new AbortController()
  const first = post('left/requests', 'x', 'k', { signal: hangUp.signal })
  await gateway.until(({ ledger }) => ledger.stdin.sent === 1, 'left')
  hangUp.abort()
  await t.rejects(first)
  t.match(await post('left/requests?timeout=10ms', 'x', 'k'), { status: 504, replayed: true })
  await wake(gateway, 'left')
  t.match(await post('left/requests', 'x', 'k'), { status: 200, text: 'x', replayed: true })
  t.same((await gateway.status('left')).ledger.stdin, { sent: 1, delivered: 1, pending: 0, dropped: 0 })
})

t.test('what sent nothing leaves the key free', async (t) => {
  for (const route of ['messages', 'requests']) t.match(await post(`manual/${route}`, 'x', route), { status: 409 })
  await gateway.post('manual/start')
  t.match(await post('manual/requests', 'x', 'requests'), { text: '1 x', replayed: false })
  t.match(await post('manual/messages', 'x', 'messages'), { status: 202, replayed: false })

  await gateway.untilState('running', 'busy')
  const ahead = gateway.post('busy/requests', 'ahead')
  await gateway.until(({ ledger }) => ledger.stdin.sent === 1, 'busy')
  t.match(await post('busy/requests?timeout=10ms', 'x', 'k'), { json: { message: /never sent/ } })
  await wake(gateway, 'busy')
  await ahead
  t.match(await post('busy/requests', 'x', 'k'), { status: 200, text: 'x', replayed: false })
})

t.test('a failure after something was sent is the answer', async (t) => {
  await gateway.untilState('running', 'doomed')
  await post('doomed/messages', 'x', 'k')
  await gateway.post('doomed/stop')
  t.match(await post('doomed/messages?wait=delivered', 'x', 'k'), { json: { code: 'dropped' }, replayed: true })
  for (const replayed of [false, true]) {
    t.match(await post('crash/requests', 'x', 'k'), { json: { code: 'process_exited' }, replayed })
  }
})

t.test('WebSockets', async (t) => {
  const before = await sentTo('echo')
  const frame = { type: 'send', id: 1, text: 'w', idempotencyKey: 'w' }
  const answerTo = async (sent, name = 'echo') => {
    const socket = await gateway.socket(`${name}/stream?format=json`)
    socket.send(sent)
    const answer = await socket.find(({ id }) => id === 1)
    socket.ws.close()
    return answer
  }
  t.same(await answerTo(frame), { type: 'ack', id: 1, status: 'delivered' })
  t.same(await answerTo(frame), { type: 'ack', id: 1, status: 'delivered', replayed: true })
  t.match(await post('echo/messages', 'w', 'w'), { status: 202, replayed: true })
  t.match(await answerTo({ ...frame, text: 'other' }), { type: 'error', code: 'key_reused' })
  for (const idempotencyKey of ['', 7, 'k'.repeat(256)]) {
    t.match(await answerTo({ ...frame, idempotencyKey }), { type: 'error', code: 'bad_request' })
  }
  t.match(await answerTo(frame, 'each'), { type: 'error', code: 'per_connection' })
  t.equal(await sentTo('echo'), before + 1)
  t.ok(balances(await gateway.status('echo')))
})

t.test('addresses', async (t) => {
  const path = '/v1/addresses/node'
  for (const replayed of [false, true]) {
    t.match(await post(`${path}/messages`, { a: 1 }, 'm'), { status: 202, json: { accepted: 1 }, replayed })
    t.match(await post(`${path}/messages?wait=delivered`, { a: 1 }, 'w'), { json: { delivered: 1 }, replayed })
    t.match(await post('/v1/addresses/*/messages', { a: 1 }, 'm'), { json: { accepted: 1 }, replayed })
    t.match(await post(`${path}/requests`, { a: 1 }, 'r'), { json: { count: 4 }, replayed })
  }
  t.match(await post(`${path}/requests`, { a: 2 }, 'r'), { status: 422 })
  t.match(await gateway.post(`${path}/requests`, {}), { json: { count: 5 } })
  t.equal(await gateway.metric('linegate_idempotency_replays_total', { process: 'gateway' }), 4)

  const routes = ['messages', 'requests']
  for (const route of routes) t.match(await post(`/v1/addresses/later/${route}`, {}, route), { status: 404 })
  const owner = await gateway.socket('/v1/addresses/later/socket')
  t.match(await post('/v1/addresses/later/messages', {}, 'messages'), { status: 202, replayed: false })
  for (const replayed of [false, true]) {
    t.match(await post('/v1/addresses/later/requests?timeout=200ms', {}, 'requests'), { status: 504, replayed })
  }
  owner.ws.close()
})

t.test('browsers and tools are told of the headers', async (t) => {
  const headers = { origin: ORIGIN, 'access-control-request-headers': 'idempotency-key' }
  const preflight = await gateway.request('OPTIONS', 'echo/messages', undefined, { headers })
  t.equal(preflight.headers.get('access-control-allow-headers'), 'idempotency-key')
  const answer = await post('echo/messages', 'x', 'cors', { headers: { origin: ORIGIN } })
  t.match(answer.headers.get('access-control-expose-headers'), 'Idempotent-Replayed')
  const { paths } = (await gateway.get('/openapi.json')).json
  for (const start of ['/v1/processes/{name}', '/v1/addresses/{address}']) {
    for (const { post } of [paths[`${start}/messages`], paths[`${start}/requests`]]) {
      t.ok(post.parameters.some((one) => one.in === 'header' && one.name === 'Idempotency-Key'))
      t.ok(post.responses[200].headers['Idempotent-Replayed'])
    }
  }
})
