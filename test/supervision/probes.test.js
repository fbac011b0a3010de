import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runProgram, serve, serveOne, tempFolder } from '../support/gateway.js'
import { endsRun, eventsOfRuns, gate, nodeScript, openGate, PATHS } from '../support/runs.js'
import { listen, reservePort } from '../support/servers.js'
import { needs, needsRoot } from '../support/system.js'
import { eventually, untilGone } from '../support/wait.js'

/** By path: the statuses still to give, the last one for ever. 0 is no answer. */
const answers = { '/warming': [503], '/hanging': [0, 200], '/flaky': [500, 500, 302, 500, 500, 200], '/sick': [200] }
const asked = {}
const address = await listen(t, (request, response) => {
  const statuses = answers[request.url] ?? [404]
  const status = statuses.length > 1 ? statuses.shift() : statuses[0]
  asked[request.url] = (asked[request.url] ?? 0) + 1
  if (status) response.writeHead(status).end()
})
const [port, poolPort, closedPort] = [await reservePort(t), await reservePort(t), await reservePort(t)]
const folder = tempFolder(t)
mkdirSync(join(folder, 'inner'))

const cat = (settings) => ({ command: ['cat'], start: 'manual', ...settings })
const often = { every: '10ms', timeout: '30s' }
const listener = (host, port) => `require('net').createServer((socket) => socket.end()).listen(${port}, ${host})`
const processes = {
  warming: cat({ ready: { http: `http://${address}/warming`, every: '10ms' } }),
  hanging: cat({ ready: { http: `http://${address}/hanging` } }),
  missing: cat({ ready: { exec: 'echo no such table >&2; exit 3', timeout: '2s' }, restart: 'never' }),
  listening: cat({
    command: `${gate('listen')}; exec '${process.execPath}' -e "${listener("'127.0.0.2'", port)}"`,
    ready: { tcp: `127.0.0.2:${port}`, every: '20ms' },
  }),
  flaky: cat({ live: { http: `http://${address}/flaky`, ...often } }),
  sick: cat({ live: { http: `http://${address}/sick`, ...often }, restart: 'never' }),
  refusing: cat({ live: { tcp: `127.0.0.2:${closedPort}`, ...often, failures: 1 }, restart: 'never' }),
  described: cat({
    cwd: 'inner',
    env: { COLOUR: 'green' },
    ready: { exec: 'echo "$(pwd -P) $COLOUR $LINEGATE_PROCESS" > seen' },
  }),
  slowToLeave: cat({
    command: `[ -e second ] && exec cat; touch second; trap '' TERM; ${gate('leave')}`,
    live: { exec: '[ -e leave ]', ...often, failures: 1 },
    stop: { timeout: '1h' },
  }),
  pool: cat({
    command: nodeScript(listener("'127.0.0.2' + process.env.LINEGATE_REPLICA", poolPort)),
    replicas: 2,
    ready: { tcp: `127.0.0.2\${LINEGATE_REPLICA}:${poolPort}`, every: '50ms' },
    live: { exec: '! rm sick$LINEGATE_REPLICA', every: '50ms', timeout: '30s', failures: 1 },
    stop: { grace: 0 },
  }),
  own: { command: ['cat'], mode: 'per-connection', live: { exec: '[ "$QUERY_STRING" != sick ]', ...often } },
  heldUp: cat({
    command: ['yes', 'x'.repeat(1000)],
    live: { exec: '[ ! -e held ]', ...often, failures: 1 },
    stdout: { history: '64KiB', stallTimeout: '1h' },
    stop: { grace: 0 },
  }),
}
const gateway = await serve(t, { processes }, { folder })

t.test('a run is starting until its http probe passes', async (t) => {
  const started = gateway.post('warming/start')
  await eventually(() => asked['/warming'] >= 3)
  t.equal((await gateway.status('warming')).state, 'starting')
  answers['/warming'] = [204]
  t.match((await started).json, { state: 'running', run: 1 })
})

t.test('over https too, with any certificate', needs('openssl'), async (t) => {
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=other -keyout key -out cert'
  await runProgram('openssl', request.split(' '), { cwd: folder })
  const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(folder, name)))
  const secure = await listen(t, (_, response) => response.end(), { key, cert })
  const gateway = await serveOne(t, ['cat'], { ready: { http: `https://${secure}/` } })
  t.equal((await gateway.untilState('running')).run, 1)
})

t.test('or until its port takes a connection', async (t) => {
  const started = gateway.post('listening/start')
  await gateway.untilState('starting', 'listening')
  openGate(gateway, 'listen')
  t.match((await started).json, { state: 'running', run: 1 })
})

t.test('a ready probe that hangs is tried again, and one that never passes says why', async (t) => {
  const [hanging] = await Promise.all([gateway.post('hanging/start'), gateway.post('missing/start')])
  t.match(hanging.json, { state: 'running', run: 1 })
  const { lastExit } = await gateway.untilState('failed', 'missing')
  t.match(lastExit.error, 'no probe passed within 2s, and the last exited with code 3 after printing "no such table"')
})

t.test("an exec probe has the child's folder and environment", async (t) => {
  await gateway.post('described/start')
  t.equal(readFileSync(join(folder, 'inner/seen'), 'utf8'), `${realpathSync(folder)}/inner green described\n`)
})

t.test('and its user', needsRoot(), async (t) => {
  const settings = { user: 'nobody', cwd: '/', ready: { exec: '[ $(id -un) = nobody -a $USER = nobody ]' } }
  const gateway = await serveOne(t, ['cat'], settings)
  t.equal((await gateway.untilState('running')).run, 1)
})

t.test('only failures in a row end a run', async (t) => {
  await gateway.post('flaky/start')
  await eventually(() => asked['/flaky'] >= 8)
  t.match(await gateway.status('flaky'), { state: 'running', run: 1 })
  t.equal(await gateway.metric('linegate_process_probe_failures_total', { process: 'flaky' }), 4)
  await gateway.post('flaky/stop')

  answers['/sick'] = [200, 500]
  await gateway.post('sick/start')
  const end = { code: 0, cause: 'live', error: '3 probes in a row failed; the last got status 500' }
  t.match((await eventsOfRuns(gateway, 'sick')).find(endsRun), { state: 'failed', ...end })
  t.match((await gateway.status('sick')).lastExit, end)
  t.equal(asked['/sick'], 4)
  t.equal(await gateway.metric('linegate_process_stops_total', { process: 'sick', cause: 'live' }), 1)

  await gateway.post('refusing/start')
  t.match((await gateway.untilState('failed', 'refusing')).lastExit, { cause: 'live', error: /ECONNREFUSED/ })
})

t.test('while a failed run is being stopped, messages wait for the next, and so does a reload', async (t) => {
  await gateway.post('slowToLeave/start')
  await gateway.untilState('stopping', 'slowToLeave')
  t.equal((await gateway.post('slowToLeave/messages', 'kept')).status, 202)
  gateway.writeConfig({ processes: { ...processes, slowToLeave: { ...processes.slowToLeave, live: null } } })
  const reloaded = gateway.post('/v1/reload')
  await gateway.post('slowToLeave/messages', 'too')
  openGate(gateway, 'second')
  openGate(gateway, 'leave')
  t.same((await reloaded).json.changed, ['slowToLeave'])
  t.same(await gateway.lines(2, 'slowToLeave'), ['kept', 'too'])
})

t.test('each replica is probed at its own address, and fails by itself', async (t) => {
  const before = (await gateway.post('pool/start')).json.replicas
  t.match(before, [{ state: 'running' }, { state: 'running' }])
  openGate(gateway, 'sick1')
  const { replicas } = await gateway.until(({ run, replicas }) => run === 3 && replicas[1].state === 'running', 'pool')
  t.match(replicas, [{ pid: before[0].pid, restarts: 0 }, { restarts: 1 }])
  t.match((await eventsOfRuns(gateway, 'pool')).find(endsRun), { replica: 1, cause: 'live' })
  t.match((await gateway.post('pool/restart')).json.replicas, [{ restarts: 1 }, { restarts: 2 }], 'and is rolled')
  await gateway.post('pool/stop')
})

t.test("so does each connection's child", async (t) => {
  const [well, sick] = [await gateway.socket('own/stream'), await gateway.socket('own/stream?sick')]
  t.equal((await sick.closed).code, 1011)
  t.equal((await gateway.status('own')).lastExit.cause, 'live')
  well.send('still here')
  t.same(await well.first(1), ['still here'])
  well.ws.close()
})

t.test('a child that a slow subscriber holds up is not blamed', async (t) => {
  const socket = await gateway.socket('heldUp/stream')
  socket.ws.pause()
  await gateway.post('heldUp/start')
  const bytesRead = async () => (await gateway.until(({ backpressure }) => backpressure, 'heldUp')).read.stdout.bytes
  await eventually(
    async () => [await bytesRead(), await bytesRead()],
    ([before, after]) => before === after,
  )
  openGate(gateway, 'held')
  await eventually(
    async () => (await gateway.metric('linegate_process_probe_failures_total', { process: 'heldUp' })) > 2,
  )
  t.match(await gateway.status('heldUp'), { state: 'running', run: 1 })
  rmSync(join(folder, 'held'))
  socket.ws.terminate()
  await gateway.post('heldUp/stop')
})

for (const [path, options] of PATHS) {
  t.test(`a probe that hangs leaves no process behind, on ${path}`, async (t) => {
    const hang = (name) =>
      `trap '' TERM; sleep 600 & near=$!; setsid sleep 600 & echo $$ $near $! > ${name}.new; mv ${name}.new ${name}; wait`
    const waiting = (name) => ({ command: ['cat'], live: { exec: hang(name), every: '10ms', timeout: '1h' } })
    const late = { command: ['cat'], live: { exec: hang('late'), every: '10ms', timeout: '300ms', failures: 1000 } }
    const gateway = await serve(t, { processes: { late, stopped: waiting('stopped'), last: waiting('last') } }, options)
    const pidsOf = async (name) => {
      await eventually(() => existsSync(join(gateway.folder, name)))
      return readFileSync(join(gateway.folder, name), 'utf8').match(/\d+/g)
    }
    const [timedOut, ofStopped, ofLast] = await Promise.all(['late', 'stopped', 'last'].map(pidsOf))
    await t.resolves(Promise.all(timedOut.map(untilGone)), 'at its timeout')
    await gateway.post('stopped/stop')
    await t.resolves(Promise.all(ofStopped.map(untilGone)), 'when its run ends')
    t.equal(await gateway.stop(), 0)
    await t.resolves(Promise.all(ofLast.map(untilGone)), 'when the gateway ends')
  })
}
