import { copyFileSync, writeFileSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { ROOT, runCli, runProgram, serve, serveArgs, tempFolder } from '../support/gateway.js'
import { rawRequest } from '../support/raw-http.js'
import { needs } from '../support/system.js'

const gateway = await serveArgs(t, ['--log-level', 'silent', '--', 'cat'])
const healthCheck = async ({ url }) => {
  const env = { LINEGATE_PORT: new URL(url).port }
  return (await runProgram(process.execPath, [join(ROOT, 'deploy/healthcheck.js')], { env })).code
}

t.test('it says where it listens even when silent, and has no file to reload', async (t) => {
  t.match((await gateway.post('/v1/reload')).json, { statusCode: 409, message: /--config/ })
  t.match(gateway.log.items, { length: 1, 0: /listening on http:\/\/127\.0\.0\.1:\d+/ })
  t.equal(await healthCheck(gateway), 0)
})

t.test('a port in use exits 1, and bad usage or configuration 2, with no child started', async (t) => {
  const cwd = tempFolder(t)
  const refused = (...args) => runCli(['serve', ...args], { cwd })
  const inUse = await refused('--port', new URL(gateway.url).port, '--', 'touch', 'started')
  t.match(inUse, { code: 1, stdout: /^$/, stderr: /^linegate: cannot listen .* already in use.*--port\n$/ })
  t.match(await refused('--host', '0.0.0.0', '--', 'touch', 'started'), { code: 2, stderr: /--no-auth/ })
  t.match(await refused('--prot'), { code: 2, stderr: /--port/ })
  writeFileSync(
    join(cwd, 'linegate.yaml'),
    'server: { tls: { cert: a, key: b } }\nprocesses: { a: { command: touch started } }',
  )
  t.match(await refused(), { code: 2, stderr: /server\.tls: .*PEM/ })
  await t.rejects(readFile(join(cwd, 'started')), { code: 'ENOENT' })
})

t.test('a request to upgrade to h2c is simply served, twice on one connection', needs('curl'), async (t) => {
  const url = gateway.urlOf('main/requests')
  const { stdout } = await runProgram('curl', ['-sS', '--http2', '-d', 'hello', '-w', '%{num_connects}\n', url, url])
  t.equal(stdout, 'hello\n1\nhello\n0\n')
  const page = await runProgram('curl', ['-sS', '--http2', gateway.urlOf('/healthz')])
  t.equal(page.stdout, '{"status":"ok"}')
})

t.test('TLS serves HTTPS and WSS, and a reload takes up a renewed certificate', needs('openssl'), async (t) => {
  const folder = tempFolder(t)
  const issue = async () => {
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem'
    const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1']
    await runProgram('openssl', [...request.split(' '), ...subject], { cwd: folder })
    return readFile(join(folder, 'cert.pem'))
  }
  const ca = await issue()
  const server = { tls: { cert: 'cert.pem', key: 'key.pem' }, maxConnections: 20 }
  const secure = await serve(t, { server, processes: { main: { command: ['cat'] } } }, { folder })
  const post = (path, options) => rawRequest(secure.url, path, { method: 'POST', ca, ...options })
  t.match(secure.url, /^https:/)
  const socket = await secure.socket('/', { ca, origin: secure.url })
  const line = 'x'.repeat(300_000)
  t.ok((await post('/v1/processes/main/requests', { body: line })).text === `${line}\n`)
  t.ok((await socket.first(1))[0] === line)
  await t.rejects(rawRequest(secure.url.replace('https', 'http'), '/healthz'))
  t.equal(await healthCheck(secure), 0)

  copyFileSync(join(folder, 'cert.pem'), join(folder, 'key.pem'))
  t.match((await post('/v1/reload')).json, { statusCode: 400, message: /server\.tls/ })
  const renewed = await issue()
  t.equal((await post('/v1/reload')).status, 200)
  socket.send('still open')
  await socket.find((text) => text === 'still open')
  t.equal((await rawRequest(secure.url, '/healthz', { ca: renewed })).status, 200)

  for (let open = 1; open < server.maxConnections; open++) await secure.socket('/', { ca: renewed })
  await t.rejects(secure.socket('/', { ca: renewed }), { status: 503 })
  t.equal(await secure.stop(), 0)
  t.equal((await socket.closed).code, 1001)
})

t.test('while it stops, /readyz fails and /healthz does not', async (t) => {
  const stubborn = { command: 'trap "" TERM; echo up; sleep 600', stop: { timeout: '10m' } }
  const stopping = await serve(t, { processes: { main: stubborn } })
  await stopping.lines(1)
  t.equal((await stopping.get('/readyz')).status, 200)
  stopping.child.kill('SIGTERM')
  await stopping.untilState('stopping')
  t.same([(await stopping.get('/readyz')).status, (await stopping.get('/healthz')).status], [503, 200])
  t.match((await stopping.post('/v1/reload')).json, { statusCode: 503, code: 'shutting_down' })
})
