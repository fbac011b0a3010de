// The gateway as PID 1, in a namespace of its own.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import t from 'tap'
import { attachGateway, CLI_ARGS, ROOT, spawnClean } from '../support/gateway.js'
import { childrenOf, eventsOfRuns } from '../support/runs.js'
import { needsRoot } from '../support/system.js'
import { eventOf, eventually, isAlive } from '../support/wait.js'

const NAMESPACE = ['--pid', '--kill-child', '--mount-proc']
const asInit = (args, options) => spawnClean('unshare', [...NAMESPACE, process.execPath, ...args], options)
const serveAsInit = (t, script, options) =>
  attachGateway(t, asInit([...CLI_ARGS, 'serve', '--port', '0', '--', 'sh', '-c', script], options))
const initOf = ({ pid }) => childrenOf(pid)[0]
const untilChildren = (init, count) =>
  eventually(
    () => childrenOf(init),
    (pids) => pids.length === count && pids.every(isAlive),
  )

t.test('the command leaves no zombie, and stops on SIGTERM', needsRoot('nsenter'), async (t) => {
  const orphans = 'for n in $(seq 30); do (true &); (setsid true &); done'
  const gateway = await serveAsInit(t, `${orphans}; echo made; read a; ${orphans}; exit 7`)
  const init = initOf(gateway)
  await gateway.lines(1)
  // As `docker exec` leaves them.
  execFileSync('nsenter', ['--target', String(init), '--pid', 'sh', '-c', orphans])
  const [watchdog] = await untilChildren(init, 2)

  process.kill(watchdog, 'SIGKILL')
  const isNew = (pid) => pid !== watchdog && readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('watchdog')
  t.ok(await eventually(() => childrenOf(init).some(isNew)), "Node still learns of its own child's end")

  await gateway.post('main/messages', 'leave')
  t.ok((await eventsOfRuns(gateway, 'main')).some(({ code }) => code === 7))
  process.kill(init, 'SIGTERM')
  t.equal(await gateway.exited, 0)
})

t.test('on the portable path it asks for an init', needsRoot(), async (t) => {
  const gateway = await serveAsInit(t, 'cat', { env: { LINEGATE_PORTABLE: '1' } })
  t.match(gateway.log.items.join('\n'), 'cannot reap orphans as PID 1')
})

t.test('a command that handles no signal still ends on one', needsRoot(), async (t) => {
  const server = createServer().listen(0, '127.0.0.1')
  t.teardown(() => server.close())
  await eventOf(server, 'listening')
  const child = asInit([...CLI_ARGS, 'ps', '--url', `http://127.0.0.1:${server.address().port}`])
  t.teardown(() => child.kill('SIGKILL'))
  const [socket] = await eventOf(server, 'connection')
  t.teardown(() => socket.destroy())
  process.kill(initOf(child), 'SIGTERM')
  t.same(await eventOf(child, 'close'), [143, null])
})

/** A program with children of its own, which end while the gateway's do. */
const HOST = `
  import { spawn } from 'node:child_process'
  import { once } from 'node:events'
  import Fastify from 'fastify'
  import { linegate } from './dist/app.js'
  const app = Fastify()
  const command = 'while read a; do (true &); setsid sh -c "true &"; echo "$a"; done'
  await app.register(linegate, { config: { processes: { main: { command } } } })
  app.get('/own/:code', async ({ params: { code } }) => {
    const child = spawn('sh', ['-c', 'exit ' + code], { detached: code % 2 === 0 })
    return String((await once(child, 'exit'))[0])
  })
  console.log('listening on', await app.listen({ host: '127.0.0.1', port: 0 }))`

t.test('embedded, it reaps orphans and leaves the host its exit statuses', needsRoot(), async (t) => {
  const gateway = await attachGateway(t, asInit(['--input-type=module', '-e', HOST], { cwd: ROOT }))
  const codes = Array.from({ length: 20 }, (_, code) => String(code))
  const answers = await Promise.all(
    codes.map(
      async (code) => (await Promise.all([gateway.get(`/own/${code}`), gateway.post('main/requests', code)]))[0],
    ),
  )
  t.same(
    answers.map(({ text }) => text),
    codes,
  )
  await untilChildren(initOf(gateway), 2)
})
