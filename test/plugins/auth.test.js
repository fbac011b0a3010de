import t from 'tap'
import { serve } from '../support/gateway.js'
import { handshake } from '../support/raw-http.js'

const [ADMIN, VIEWER, NARROW] = ['admin+token/=', 'viewer"token', 'short']
const printEnv = { command: 'env; echo end; cat' }
const say = (envelope) => `echo '${JSON.stringify(envelope)}'; cat`
const gateway = await serve(
  t,
  {
    auth: {
      tokens: [
        { token: '${VIEWER}', scopes: ['read'] },
        { token: '${NARROW}', processes: ['main', 'near'] },
      ],
    },
    routing: { hold: '100ms' },
    processes: {
      main: { command: ['cat'], log: 'all' },
      env: printEnv,
      own: { ...printEnv, mode: 'per-connection' },
      lazy: { command: ['cat'], start: 'demand' },
      near: { command: say({ dest: 'nobody', body: {} }), protocol: 'routed' },
      far: { command: say({ dest: 'nobody', body: {} }), protocol: 'routed', addresses: ['alias'] },
    },
  },
  {
    args: ['--log-level', 'trace'],
    env: { LINEGATE_TOKEN: ADMIN, VIEWER, NARROW, COPY: `Bearer ${ADMIN}`, HARMLESS: 'kept' },
    token: ADMIN,
  },
)
const as = (token) => ({ headers: token ? { authorization: `Bearer ${token}` } : { authorization: '' } })
const inQuery = (token) => `access_token=${encodeURIComponent(token)}`
const leaks = (text) => /admin(\+|%2B)token|viewer\\?"token|=short/.test(text)

t.test('a refusal has the error shape, and does not repeat the token', async (t) => {
  const refused = await gateway.get('main', as('a-wrong-token'))
  t.match(refused.json, { statusCode: 401, error: 'Unauthorized', code: 'unauthorized', message: String })
  t.notMatch(refused.text, 'a-wrong-token')
  t.equal(refused.headers.get('www-authenticate'), 'Bearer')
  t.match((await gateway.post('main/messages', 'x', as(VIEWER))).json, { code: 'forbidden', message: /write scope/ })
  t.equal((await gateway.get('main', { headers: { authorization: `bearer  ${VIEWER}` } })).status, 200)
  for (const path of [encodeURIComponent(ADMIN), `/absent?${inQuery(ADMIN)}`, `/%zz?${inQuery(ADMIN)}`]) {
    const { status, text } = await gateway.get(path)
    t.ok(status >= 400 && !leaks(text), text)
  }
})

t.test('the query carries a token only on a WebSocket or SSE', async (t) => {
  t.equal(await handshake(gateway.socket(`main/stream?${inQuery(ADMIN)}`, as())), 101)
  t.equal(await handshake(gateway.socket(`main/stream?${inQuery(ADMIN)}&${inQuery(ADMIN)}`, as())), 401)
  const accept = 'text/event-stream'
  const events = await fetch(gateway.urlOf(`main/stream?${inQuery(VIEWER)}`), { headers: { accept } })
  t.equal(events.status, 200)
  await events.body.cancel()
  t.equal((await gateway.get(`main/stream?${inQuery(ADMIN)}`, as())).status, 401)
  const posted = await gateway.post(`main/messages?${inQuery(ADMIN)}`, 'x', { headers: { accept, authorization: '' } })
  t.equal(posted.status, 401)
})

t.test('a frame needs write, and so does starting a child', async (t) => {
  const json = await gateway.socket('main/stream?format=json', as(VIEWER))
  json.send({ type: 'send', id: 1, text: 'x' })
  t.match(await json.find(({ type }) => type === 'error'), { id: 1, code: 'forbidden' })
  const raw = await gateway.socket('main/stream', as(VIEWER))
  raw.send('x')
  t.match(await raw.closed, { code: 1008, reason: /forbidden/ })
  t.equal((await gateway.status()).ledger.stdin.sent, 0)

  t.equal(await handshake(gateway.socket('own/stream', as(VIEWER))), 403)
  await gateway.socket('lazy/stream', as(VIEWER))
  t.match(await gateway.status('lazy'), { state: 'stopped', run: 0, subscribers: 1 })
  await gateway.socket('lazy/stream')
  await gateway.untilState('running', 'lazy')
})

t.test("a token's processes bound what it sees and reaches", async (t) => {
  await gateway.until(({ ledger }) => ledger.routed.dropped === 1, 'far')
  await gateway.until(({ ledger }) => ledger.routed.dropped === 1, 'near')
  const read = async (path) => (await gateway.get(path, as(NARROW))).json
  t.same(
    (await read('/v1/processes')).processes.map(({ name }) => name),
    ['main', 'near'],
  )
  t.same((await read('/v1/addresses')).addresses, [{ address: 'near', owner: 'near' }])
  t.same(
    (await read('/v1/dead-letters')).deadLetters.map(({ process }) => process),
    ['near'],
  )
  const { text } = await gateway.get('/metrics', as(NARROW))
  t.same(new Set(text.match(/(?<=process=")[^"]+/g)), new Set(['main', 'near']))
  t.equal((await read('env')).statusCode, (await read('absent')).statusCode, 'it cannot tell which names exist')

  for (const path of ['far/messages', 'alias/messages', 'alias/requests?timeout=1s']) {
    t.equal((await gateway.post(`/v1/addresses/${path}`, {}, as(NARROW))).status, 403, path)
  }
  await gateway.post('/v1/addresses/*/messages', {}, as(NARROW))
  t.equal((await gateway.status('far')).ledger.stdin.sent, 0, 'nor by a broadcast')
  t.equal((await gateway.post('/v1/reload', '', as(NARROW))).status, 403)
})

t.test("no token reaches a child's environment", async (t) => {
  const shared = await gateway.events((events) => events.some(({ text }) => text === 'end'), 'env')
  const headers = { authorization: `Bearer ${ADMIN}`, referer: `http://localhost/?${inQuery(ADMIN)}` }
  const own = await gateway.socket(`own/stream?a=1&${inQuery(NARROW)}`, { headers })
  await own.find((line) => line === 'end')
  t.ok(own.items.includes('QUERY_STRING=a=1'))
  for (const lines of [shared.map(({ text }) => text), own.items]) {
    t.ok(lines.includes('HARMLESS=kept'))
    t.same(lines.filter(leaks), [])
  }
})

t.test('no token reaches the log, even from a child that prints one', async (t) => {
  await gateway.post('main/messages', `said ${ADMIN} and ${VIEWER}`)
  t.match(await gateway.log.find((line) => line.includes('said')), 'said ******** and ********')
  await gateway.stop()
  t.same([...gateway.log.items, gateway.stderr].filter(leaks), [])
})
