import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import websocket from '@fastify/websocket'
import Fastify from 'fastify'
import t from 'tap'
import * as exported from '../dist/app.js'
import { tempFolder } from './support/gateway.js'
import { handshake, rawRequest } from './support/raw-http.js'
import { UNHURRIED } from './support/runs.js'
import { Inbox, openSocket } from './support/socket.js'
import { isAlive } from './support/wait.js'

const { linegate } = exported
const config = { processes: { main: { command: 'cat; echo last', log: 'all', ...UNHURRIED } } }

async function start(t, app, host = '127.0.0.1') {
  t.teardown(() => app.close())
  await app.listen({ host, port: 0 })
  const url = `http://127.0.0.1:${app.server.address().port}`
  return {
    get: (path, headers) => rawRequest(url, path, { headers }),
    post: (path, body, headers) => rawRequest(url, path, { method: 'POST', body, headers }),
    socket: (path, headers) => openSocket(url.replace('http', 'ws') + path, { headers }),
  }
}

t.test('the surface is the plugin alone, and it wants one good configuration', async (t) => {
  t.same(Object.keys(exported), ['default', 'linegate'])
  await t.rejects(Fastify().register(linegate, {}).ready(), /either config or configFile/)
  await t.rejects(
    Fastify()
      .register(linegate, { config: { procesess: {} } })
      .ready(),
    /nearest known key is "processes"/,
  )
})

t.test("under a prefix it works, and leaves the app's own routes alone", async (t) => {
  const log = new Inbox()
  const app = Fastify({ logger: { stream: { write: (line) => log.add(line) } } })
  app.register(linegate, { prefix: '/lines', config: { ...config, auth: { tokens: [{ token: 'a-long-token' }] } } })
  app.post('/own', ({ body }) => ({ sum: body.a + body.b }))
  const { get, post, socket } = await start(t, app)
  const headers = { authorization: 'Bearer a-long-token' }

  const foreign = { 'content-type': 'application/json', origin: 'https://other.example' }
  t.same((await post('/own', '{"a":1,"b":2}', foreign)).json, { sum: 3 })
  t.match((await get('/absent')).json, { message: 'Route GET:/absent not found' })
  t.equal((await get('/lines/v1/processes')).status, 401)
  t.equal((await get('/lines')).headers.location, '/lines/console/')
  t.equal((await get('/lines/console/')).status, 200)
  t.match((await get('/lines/openapi.json', headers)).json, { servers: [{ url: '/lines' }], paths: { '/healthz': {} } })

  const subscriber = await socket('/lines/', headers)
  t.equal((await post('/lines/v1/processes/main/requests', 'said a-long-token', headers)).text, 'said a-long-token\n')
  t.match(await log.find((line) => line.includes('said')), 'said ********')
  const { pid } = (await get('/lines/v1/processes/main', headers)).json
  await app.close()
  t.equal((await subscriber.closed).code, 1001)
  t.same(subscriber.items, ['said a-long-token', 'last'])
  t.notOk(isAlive(pid))
})

t.test("beyond loopback it needs a token or noAuth, and the app's own hook can refuse", async (t) => {
  const app = Fastify()
  app.addHook('onRequest', async ({ headers }) => {
    if (!headers.cookie) throw Object.assign(new Error('Log in first.'), { statusCode: 401 })
  })
  app.register(linegate, { prefix: '/careless', config })
  app.register(linegate, { prefix: '/guarded', config, noAuth: true })
  const { get, socket } = await start(t, app, '0.0.0.0')
  const cookie = { cookie: 'user=1' }
  t.match((await get('/careless/v1/processes', cookie)).json, { statusCode: 403, message: /noAuth/ })
  t.match((await get('/guarded/v1/processes')).json, { statusCode: 401, message: 'Log in first.' })
  t.equal((await get('/guarded/v1/processes', cookie)).status, 200)
  t.same([await handshake(socket('/guarded/')), await handshake(socket('/guarded/', cookie))], [401, 101])
})

t.test("it shares the app's own WebSocket support, reloads its file, and tells of a shutdown", async (t) => {
  const configFile = join(tempFolder(t), 'linegate.json')
  writeFileSync(configFile, JSON.stringify({ ...config, server: { maxMessage: 8 } }))
  const shutdowns = new Inbox()
  const app = Fastify()
  await app.register(websocket)
  app.get('/own', { websocket: true }, (ws) => ws.send('mine'))
  app.register(linegate, { prefix: '/lines', configFile, onShutdown: (code) => shutdowns.add(code) })
  const { post, socket } = await start(t, app)
  t.same(await (await socket('/own')).first(1), ['mine'])
  const subscriber = await socket('/lines/v1/processes/main/stream')
  subscriber.send('hello')
  t.same(await subscriber.first(1), ['hello'])
  subscriber.send('over the limit')
  t.equal((await subscriber.closed).code, 1009)

  writeFileSync(
    configFile,
    JSON.stringify({ processes: { vital: { command: 'exit 3', essential: true, restart: 'never' } } }),
  )
  t.match((await post('/lines/v1/reload')).json, { added: ['vital'], removed: ['main'] })
  t.same(await shutdowns.first(1), [1])
})
