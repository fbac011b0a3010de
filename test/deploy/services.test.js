import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { get } from 'node:http'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import t from 'tap'
import { openPage } from '../support/browser.js'
import { ROOT, runProgram, serve, spawnClean, tempFolder } from '../support/gateway.js'
import { rawRequest } from '../support/raw-http.js'
import { Inbox, openSocket } from '../support/socket.js'
import { needs, pathOf } from '../support/system.js'
import { eventOf, eventually } from '../support/wait.js'

const read = (file) => readFileSync(join(ROOT, file), 'utf8')

/** nginx cannot pick a port, so it listens on a socket file. */
async function startNginx(t, gateway) {
  const folder = tempFolder(t)
  const socketPath = join(folder, 'nginx.sock')
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`)
  const location = read('deploy/nginx.conf').replace('http://127.0.0.1:8080', gateway.url)
  const server = `server { listen unix:${socketPath}; ${location} }`
  const config = `daemon off; master_process off; pid pid; events {} http { access_log off; ${scratch.join(' ')} ${server} }`
  writeFileSync(join(folder, 'nginx.conf'), config)
  const nginx = spawnClean(pathOf('nginx'), ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], { stdio: 'inherit' })
  t.teardown(() => nginx.kill('SIGKILL') && eventOf(nginx, 'exit'))
  await eventually(() => existsSync(socketPath))
  return socketPath
}

t.test('the nginx snippet carries requests, SSE and WebSockets', needs('nginx'), async (t) => {
  const config = { server: { trustProxy: true }, processes: { main: { command: ['cat'] } } }
  const socketPath = await startNginx(t, await serve(t, config, { args: ['--token', 'abc'] }))
  const headers = { host: 'public.example:81', origin: 'http://public.example:81', authorization: 'Bearer abc' }
  const post = (route, body) =>
    rawRequest('http://localhost', `/v1/processes/main/${route}`, { method: 'POST', socketPath, headers, body })

  const socket = await openSocket(`ws+unix:${socketPath}:/`, { headers })
  const path = '/v1/processes/main/stream'
  const [response] = await eventOf(
    get({ socketPath, path, headers: { ...headers, accept: 'text/event-stream' } }),
    'response',
  )
  const events = new Inbox()
  createInterface({ input: response }).on('line', (line) => events.add(line))
  t.equal((await post('requests', 'hello')).text, 'hello\n')
  t.same(await socket.first(1), ['hello'])
  t.match(await events.find((line) => line.includes('"line"')), '"text":"hello"')
  response.destroy()
  t.equal((await post('messages', 'x'.repeat(2e6))).status, 202, "a body over nginx's default limit")
})

t.test('an EventSource outlasts a restart behind nginx', needs('nginx', 'chromium'), async (t) => {
  const config = { server: { trustProxy: true }, processes: { main: { command: ['cat'] } } }
  const first = await serve(t, config)
  const socketPath = await startNginx(t, first)
  const front = createServer((client) => {
    const nginx = connect(socketPath).on('error', () => client.destroy())
    client
      .on('error', () => nginx.destroy())
      .pipe(nginx)
      .pipe(client)
  }).listen(0, '127.0.0.1')
  t.teardown(() => void front.close())
  await eventOf(front, 'listening')
  const page = await openPage(t, `http://127.0.0.1:${front.address().port}/healthz`)
  await page.evaluate(() => {
    const source = new EventSource('/v1/processes/main/stream?after=0')
    Object.assign(globalThis, { errors: 0, events: [] })
    source.onerror = () => globalThis.errors++
    for (const type of ['message', 'line', 'gap'])
      source.addEventListener(type, ({ data }) => globalThis.events.push(JSON.parse(data)))
  })
  await first.post('main/messages', 'before')
  await page.waitForFunction(() => globalThis.events.some(({ text }) => text === 'before'))
  await first.stop()
  await page.waitForFunction(() => globalThis.errors >= 2)
  t.equal((await rawRequest('http://localhost', '/healthz', { socketPath })).status, 502)
  const second = await serve(t, config, { args: ['--port', new URL(first.url).port] })
  await second.post('main/messages', 'after')
  await page.waitForFunction(() => globalThis.events.some(({ text }) => text === 'after'))
  const events = await page.evaluate(() => globalThis.events)
  t.same(
    events.flatMap(({ type, text, reason }) => (type === 'line' ? text : type === 'gap' ? reason : [])),
    ['before', 'epoch', 'after'],
  )
})

t.test('systemd reads the unit without complaint', needs('systemd-analyze'), async (t) => {
  const { code, stderr } = await runProgram('systemd-analyze', ['verify', join(ROOT, 'deploy/linegate.service')])
  t.equal(code, 0)
  t.notMatch(stderr, 'linegate.service')
})

t.test('the manual shows the files that are tested', async (t) => {
  for (const file of ['nginx.conf', 'linegate.service', 'calculator/Dockerfile']) {
    t.ok(read('docs/deployment.md').includes(read(`deploy/${file}`).replace(/^#.*\n/, '')), file)
  }
})
