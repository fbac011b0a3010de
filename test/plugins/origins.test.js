import t from 'tap'
import { serve, serveArgs } from '../support/gateway.js'
import { handshake, rawRequest } from '../support/raw-http.js'

const LISTED = 'https://app.example.com'
const processes = { main: { command: ['cat'] } }
const server = { origins: ['https://App.Example.com:443/'], hosts: ['box.example'] }
const gateway = await serve(t, { server, processes }, { args: ['--origin', 'http://localhost:5173'] })
const ask = (headers, { url = gateway.url, path = '/v1/processes', ...options } = {}) =>
  rawRequest(url, path, { headers, ...options })

t.test("an Origin that is neither the gateway's own nor listed gets 403, and changes nothing", async (t) => {
  const strangers = [
    'https://other.example',
    'null',
    '',
    `${LISTED}.other.example`,
    'http://app.example.com',
    'http://127.0.0.1:1',
  ]
  for (const origin of strangers) {
    const refused = await ask({ origin }, { method: 'POST', path: '/v1/processes/main/messages', body: 'x' })
    t.match(refused.json, { statusCode: 403, code: 'forbidden', message: /--origin/ }, origin)
    t.notOk(refused.headers['access-control-allow-origin'])
    t.equal((await ask({ origin }, { method: 'OPTIONS' })).status, 403)
    t.equal(await handshake(gateway.socket('/', { headers: { origin } })), 403)
  }
  t.match(await gateway.status(), { subscribers: 0, ledger: { stdin: { sent: 0 } } })
  t.equal(await handshake(gateway.socket('/', { origin: gateway.url })), 101)
})

t.test('a listed one gets CORS: on preflights, answers, errors and streams', async (t) => {
  const allowed = { 'access-control-allow-origin': LISTED, vary: 'Origin' }
  const asked = { origin: LISTED, 'access-control-request-headers': 'authorization, last-event-id' }
  t.match(await ask(asked, { method: 'OPTIONS' }), {
    status: 204,
    headers: { ...allowed, 'access-control-allow-methods': /PATCH/, 'access-control-allow-headers': /last-event-id/ },
  })
  t.match(await ask({ origin: LISTED }), { status: 200, headers: allowed })
  t.match(await ask({ origin: LISTED }, { path: '/v1/processes/absent' }), { status: 404, headers: allowed })
  const stream = await fetch(gateway.urlOf('main/stream'), { headers: { origin: LISTED, accept: 'text/event-stream' } })
  t.equal(stream.headers.get('access-control-allow-origin'), LISTED)
  await stream.body.cancel()
  t.equal(await handshake(gateway.socket('/', { origin: 'http://localhost:5173' })), 101, 'the flag adds to the file')
})

t.test("with no token, the Host must be loopback's or listed", async (t) => {
  for (const host of ['localhost', 'LOCALHOST:80', 'app.localhost:1', '127.0.0.2:8', '[::1]:8', 'Box.Example:8']) {
    t.equal((await ask({ host })).status, 200, host)
  }
  for (const host of ['rebound.example', '127.0.0.1.rebound.example', 'localhost.rebound.example', 'notlocalhost']) {
    const headers = { host, origin: `http://${host}`, 'x-forwarded-host': 'localhost' }
    t.match((await ask(headers)).json, { statusCode: 403, message: /server\.hosts/ }, host)
    t.equal(await handshake(gateway.socket('/', { headers })), 403)
  }
})

t.test('X-Forwarded headers count only with trustProxy', async (t) => {
  const own = { command: 'echo $REMOTE_ADDR', mode: 'per-connection' }
  const config = { server: { trustProxy: true }, processes: { own } }
  const { url, socket } = await serve(t, config, { args: ['--token', 'abc'] })
  const forwarded = {
    'x-forwarded-host': 'public.example',
    'x-forwarded-proto': 'https',
    'x-forwarded-for': '192.0.2.7',
  }
  const headers = { ...forwarded, origin: 'https://public.example', authorization: 'Bearer abc' }
  t.equal((await ask(headers)).status, 403)
  t.equal((await ask({ ...headers, host: 'inner.example' }, { url })).status, 200, 'with a token, any Host will do')
  t.same(await (await socket('/', { headers })).first(1), ['192.0.2.7'])
})

t.test('with --no-auth beyond loopback any Host will do, but not any Origin', async (t) => {
  const exposed = await serveArgs(t, ['--host', '0.0.0.0', '--no-auth', '--', 'cat'])
  const url = exposed.url.replace('0.0.0.0', '127.0.0.1')
  t.equal((await ask({ host: 'box.example' }, { url })).status, 200)
  t.equal((await ask({ origin: 'https://other.example' }, { url })).status, 403)
})

t.test('a refused origin is logged once, with a remedy that works', async (t) => {
  for (const [origin, alike] of [
    ['http://localhost:3000', 'http://localhost:3000'],
    ['file://', 'null'],
  ]) {
    const strict = await serve(t, { processes })
    for (const sent of [origin, alike]) t.equal((await ask({ origin: sent }, { url: strict.url })).status, 403)
    await strict.stop()
    const [line, ...more] = strict.log.items.filter((text) => text.includes('refused a request'))
    t.match(line, origin)
    t.same(more, [])
    const mended = await serve(t, { processes }, { args: /--origin [^\s,]+/.exec(line)[0].split(' ') })
    for (const sent of [origin, alike]) t.equal(await handshake(mended.socket('/', { headers: { origin: sent } })), 101)
  }
})
