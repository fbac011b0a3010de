import t from 'tap'
import { attachGateway, CLI_ARGS, serve, serveOne, spawnClean } from '../support/gateway.js'
import { rawConnection, rawRequest } from '../support/raw-http.js'
import { eventOf, eventually } from '../support/wait.js'

t.test('under a low descriptor limit, idle connections keep out neither probes nor children', async (t) => {
  const command = [process.execPath, ...CLI_ARGS, 'serve', '--port', '0', '--', 'cat']
  const gateway = await attachGateway(t, spawnClean('sh', ['-c', 'ulimit -n 128; exec "$@"', 'sh', ...command]))
  await gateway.log.find((line) => /maxConnections is lowered from 20000 to \d\d,.*128 open files/.test(line))
  const { pid } = await gateway.untilState('running')
  const socket = await gateway.socket('/?format=json')
  const idle = await Promise.all(Array.from({ length: 140 }, () => rawConnection(gateway.url)))
  t.equal((await rawRequest(gateway.url, '/healthz')).status, 200)
  t.match((await rawRequest(gateway.url, '/v1/processes')).json, { statusCode: 503, message: /ulimit -n/ })
  process.kill(pid, 'SIGKILL')
  await socket.find(({ state, run }) => state === 'running' && run === 2)
  socket.send({ type: 'send', text: 'again' })
  await socket.find(({ text }) => text === 'again')
  for (const { socket } of idle) socket.destroy()
})

t.test('an EventSource is told to try again where others get 503', async (t) => {
  const full = await serve(t, { server: { maxConnections: 1 }, processes: { main: { command: ['cat'] } } })
  await full.socket('/')
  const ask = (headers) =>
    rawRequest(full.url, '/v1/processes/main/stream', { headers: { accept: 'text/event-stream', ...headers } })
  t.equal((await ask()).status, 503)
  for (const headers of [{ 'cache-control': 'no-cache' }, { 'last-event-id': '1' }]) {
    t.match(await ask(headers), {
      status: 200,
      headers: { 'content-type': 'text/event-stream' },
      text: /^retry: 1000\n: too_many_connections: .*\n$/,
    })
  }
})

t.test('of two clients that are not being read, the dead one is dropped and the live one loses nothing', async (t) => {
  const gateway = await serveOne(t, ['sh', '-c', 'echo $$; kill -STOP $$; head -n 200 | wc -c'], {
    mode: 'per-connection',
    stdin: { queue: '64KiB' },
  })
  const [dead, live] = [await gateway.socket('/'), await gateway.socket('/')]
  const pids = [...(await dead.first(1)), ...(await live.first(1))]
  for (const socket of [dead, live]) for (let sent = 0; sent < 200; sent++) socket.send('x'.repeat(9999))
  await eventOf(dead.ws, 'pong')
  dead.ws.terminate()
  await gateway.until(({ subscribers }) => subscribers === 1)
  for (const pid of pids) process.kill(pid, 'SIGCONT')
  t.equal(Number((await live.first(2))[1]), 2_000_000)
  await eventually(
    () => gateway.status(),
    ({ instances }) => instances === 0,
  )
})
