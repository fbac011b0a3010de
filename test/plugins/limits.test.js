import t from 'tap'
import { serve } from '../support/gateway.js'
import { handshake, rawConnection, rawRequest } from '../support/raw-http.js'
import { eventOf, eventually } from '../support/wait.js'

const gateway = await serve(t, {
  server: { maxMessage: '1KiB' },
  processes: {
    main: { command: ['cat'] },
    deaf: { command: ['sleep', '600'], stdin: { queue: 512 } },
    own: { command: ['cat'], mode: 'per-connection', maxInstances: 2 },
  },
})
const errorIn = (answer) => JSON.parse(answer.split('\r\n\r\n')[1])
const POST = 'POST /v1/processes/main/messages HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n'

t.test('maxMessage', async (t) => {
  t.equal((await gateway.post('main/messages', 'x'.repeat(1024))).status, 202)
  const tooLarge = { statusCode: 413, code: 'too_large', message: /over 1KiB.*server\.maxMessage/ }
  for (const path of ['main/messages', 'main/stdin', 'main/requests', '/v1/addresses/a/messages']) {
    t.match((await gateway.post(path, 'x'.repeat(1025))).json, tooLarge, path)
  }
  const announced = await rawConnection(gateway.url, `${POST}Content-Length: 1000000000\r\n\r\n`)
  t.match(errorIn(await announced.answer), tooLarge, 'it does not wait for a body that it will refuse')
  const chunked = await rawConnection(
    gateway.url,
    `${POST}Transfer-Encoding: chunked\r\n\r\n800\r\n${'x'.repeat(2048)}`,
  )
  t.match(errorIn(await chunked.answer), tooLarge)
  for (let round = 0; round < 5; round++) {
    t.match(
      (await gateway.post('main/messages', Buffer.alloc(20e6))).json,
      tooLarge,
      'one that is still sending hears it',
    )
  }
  for (const path of ['main/stream', '/v1/addresses/a/socket']) {
    const socket = await gateway.socket(path)
    socket.send('x'.repeat(1025))
    t.equal((await socket.closed).code, 1009, path)
  }
  t.equal((await gateway.status()).ledger.stdin.sent, 1)
})

t.test('queue', async (t) => {
  t.match((await gateway.post('deaf/messages', 'x'.repeat(600))).json, { statusCode: 413, message: /queue/ })
  t.equal((await gateway.post('deaf/messages', 'x'.repeat(300))).status, 202)
  const full = await gateway.post('deaf/messages', 'x'.repeat(300))
  t.match(full.json, { statusCode: 429, code: 'queue_full' })
  t.equal(full.headers.get('retry-after'), '1')
})

t.test('maxInstances', async (t) => {
  const [first] = [await gateway.socket('own/stream'), await gateway.socket('own/stream')]
  await t.rejects(gateway.socket('own/stream'), { status: 503, json: { message: /maxInstances/ } })
  first.ws.close()
  await eventually(
    () => handshake(gateway.socket('own/stream')),
    (status) => status === 101,
  )
})

t.test('what is not HTTP, or has too many headers, gets an error of the usual shape', async (t) => {
  const garbage = await rawConnection(gateway.url, 'hello\r\n\r\n')
  t.match(errorIn(await garbage.answer), { statusCode: 400, error: 'Bad Request', code: 'bad_request' })
  const long = await rawConnection(gateway.url, `${POST}X: ${'x'.repeat(17_000)}\r\n\r\n`)
  t.match(errorIn(await long.answer), { statusCode: 431, code: 'too_large', message: /16384 bytes/ })
})

t.test('a refused upgrade gives its connection back', async (t) => {
  const headers = 'Host: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n'
  for (const target of [
    'GET /%zz',
    'GET /healthz',
    'GET /',
    'PUT /absent',
    'POST /v1/reload',
    'GET /v1/processes/main/stream',
  ]) {
    const { answer } = await rawConnection(gateway.url, `${target} HTTP/1.1\r\n${headers}`)
    t.match(await answer, /^HTTP\/1.1 40[04] /, target)
  }
})

t.test('waiting requests', async (t) => {
  const roomy = await serve(t, { processes: { main: { command: ['sleep', '600'], protocol: 'jsonrpc' } } })
  const call = (_, id) => ({ jsonrpc: '2.0', id, method: 'wait' })
  const batch = roomy.post('main/requests', Array.from({ length: 10_000 }, call))
  await roomy.until(({ ledger }) => ledger.stdin.sent > 0)
  t.match((await roomy.post('main/requests', call(0, 0))).json, { statusCode: 429, code: 'queue_full' })
  await roomy.post('main/signal', { signal: 'SIGKILL' })
  t.equal((await batch).status, 502)
})

t.test('headerTimeout and ping', async (t) => {
  const config = { server: { headerTimeout: '2s', ping: '700ms' }, processes: { main: { command: ['cat'] } } }
  const strict = await serve(t, config)
  const [alive, dead] = [await strict.socket('/'), await strict.socket('/', { autoPong: false })]
  let pings = 0
  dead.ws.on('ping', () => pings++)
  for (const { answer } of [await rawConnection(strict.url, POST), await rawConnection(strict.url)]) {
    t.match(errorIn(await answer), { statusCode: 408, code: 'request_timeout', message: /headerTimeout/ })
  }
  t.equal((await dead.closed).code, 1006)
  t.equal(pings, 2)
  await eventOf(alive.ws, 'ping')
  await strict.until(({ subscribers }) => subscribers === 1)
  alive.send('still here')
  t.same(await alive.first(1), ['still here'])
})

t.test('maxConnections', async (t) => {
  const full = await serve(t, {
    server: { maxConnections: 2, headerTimeout: '5m' },
    processes: { main: { command: ['cat'] } },
  })
  // This leaves an idle keep-alive connection, which has to give way.
  await full.status()
  const [first, second] = [await full.socket('/'), await full.socket('/')]
  await t.rejects(full.socket('/'), { status: 503, json: { code: 'too_many_connections', message: /maxConnections/ } })
  t.match(await rawRequest(full.url, '/v1/processes'), { status: 503, headers: { 'retry-after': '1' } })
  for (const path of ['/healthz', '/readyz', '/metrics']) t.equal((await rawRequest(full.url, path)).status, 200, path)
  await full.log.find((line) => /refused \d+ connections/.test(line))

  const silent = await Promise.all(Array.from({ length: 257 }, () => rawConnection(full.url)))
  t.equal(await Promise.race(silent.map(({ answer }) => answer)), '', 'past the spare ones it just hangs up')
  second.send('unharmed')
  t.same(await first.first(1), ['unharmed'])
  for (const { socket } of silent) socket.destroy()
  first.ws.close()
  await eventually(
    () => handshake(full.socket('/')).catch(String),
    (status) => status === 101,
  )
})
