import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runCli, serve, tempFolder } from '../support/gateway.js'
import { gate, openGate, UNHURRIED } from '../support/runs.js'

const cat = (settings) => ({ command: ['cat'], ...settings })
const gated = (name, settings) => ({ command: `${gate(name)}; echo up; exec cat`, ready: { line: '^up' }, ...settings })

const config = {
  processes: {
    web: cat({ dependsOn: ['api'] }),
    api: cat({ dependsOn: ['db'] }),
    pool: cat({ dependsOn: ['db'], mode: 'per-connection' }),
    db: gated('db'),
    migrated: cat({ dependsOn: ['migration'] }),
    migration: { command: `${gate('migrate')}`, ready: { line: '^never' } },
    hopeless: cat({ dependsOn: ['broken'] }),
    hopelessPool: cat({ dependsOn: ['hopeless'], mode: 'per-connection' }),
    broken: {
      command: `${gate('break')}; [ -e mended ] && echo up && exec cat`,
      ready: { line: '^up' },
      restart: 'never',
    },
    front: cat({ dependsOn: ['lazy'], start: 'demand' }),
    lazy: cat({ start: 'demand' }),
    top: cat({ dependsOn: ['middle'] }),
    middle: cat({ dependsOn: ['bottom'] }),
    bottom: cat({ start: 'manual' }),
    cancelled: cat({ dependsOn: ['absent'] }),
    cancelledPool: cat({ dependsOn: ['absent'], mode: 'per-connection' }),
    summoned: {
      command: `cat; ${gate('leave')}`,
      dependsOn: ['absent'],
      start: 'demand',
      ...UNHURRIED,
    },
    absent: cat({ start: 'manual' }),
    seeded: cat({ dependsOn: { seed: 'completed', shards: 'completed' } }),
    seed: { command: gate('seed') },
    shards: { command: `[ $LINEGATE_REPLICA = 0 ] || ${gate('shard')}`, replicas: 2 },
    unseeded: cat({ dependsOn: { overdue: 'completed' } }),
    overdue: cat({ maxRuntime: '10ms', restart: 'never' }),
  },
}
const gateway = await serve(t, config)
const statesOf = (...names) => Promise.all(names.map(async (name) => (await gateway.status(name)).state))

t.test('a process starts once its dependencies are running, and messages and connections wait for that', async (t) => {
  const connecting = gateway.socket('pool/stream')
  t.equal((await gateway.post('web/messages', 'early')).status, 202)
  t.same(await statesOf('db', 'api', 'web', 'pool'), ['starting', 'stopped', 'stopped', 'stopped'])
  openGate(gateway, 'db')
  t.same(await gateway.lines(1, 'web'), ['early'])
  const socket = await connecting
  socket.send('mine')
  t.same(await socket.first(1), ['mine'])
})

t.test('a dependency that restarts or stops later leaves its dependents alone', async (t) => {
  await gateway.post('db/restart')
  await gateway.post('db/stop')
  t.match(await gateway.status('api'), { state: 'running', run: 1 })
})

t.test('a set-up step that has exited cleanly counts', async (t) => {
  t.same(await statesOf('migrated'), ['stopped'])
  openGate(gateway, 'migrate')
  t.equal((await gateway.untilState('running', 'migrated')).run, 1)
})

t.test('completed waits for the end of every run, and for a clean one', async (t) => {
  await gateway.until(({ instances }) => instances === 1, 'shards')
  t.same(await statesOf('seed', 'seeded'), ['running', 'stopped'])
  openGate(gateway, 'seed')
  await gateway.untilState('exited', 'seed')
  t.same(await statesOf('seeded'), ['stopped'])
  openGate(gateway, 'shard')
  await gateway.untilState('running', 'seeded')
  await gateway.post('seeded/restart')
  t.equal((await gateway.status('seed')).run, 1, 'a restart does not repeat it')
  t.match(await gateway.untilState('failed', 'unseeded'), { run: 0, lastExit: { error: /overdue has failed/ } })
})

t.test('a reload does not wait for a step to complete, though its dependent does', async (t) => {
  const added = { step: { command: gate('step') }, after: cat({ dependsOn: { step: 'completed' } }) }
  gateway.writeConfig({ processes: { ...config.processes, ...added } })
  await gateway.post('/v1/reload')
  t.same(await statesOf('step', 'after'), ['running', 'stopped'])
  openGate(gateway, 'step')
  t.equal((await gateway.untilState('running', 'after')).run, 1)
})

t.test('a failed dependency fails those that wait for it, until they are started again', async (t) => {
  await gateway.post('hopeless/messages', 'lost')
  openGate(gateway, 'break')
  const failed = { run: 0, lastExit: { error: /dependency broken has failed/ }, drops: { stdin: { exited: 1 } } }
  t.match(await gateway.untilState('failed', 'hopeless'), failed)
  await t.rejects(gateway.socket('hopelessPool/stream'), { status: 409, message: /dependency hopeless has failed/ })
  openGate(gateway, 'mended')
  await gateway.post('hopelessPool/start')
  t.same(await statesOf('broken', 'hopeless', 'hopelessPool'), ['running', 'running', 'running'])
})

t.test('demand passes down the chain', async (t) => {
  t.same(await statesOf('lazy'), ['stopped'])
  t.equal((await gateway.post('front/requests', 'hello')).text, 'hello\n')
  t.same(await statesOf('lazy'), ['running'])
})

t.test('a start on request brings up a manual dependency, however deep', async (t) => {
  t.same(await statesOf('top', 'middle', 'bottom'), ['stopped', 'stopped', 'stopped'])
  await gateway.post('top/start')
  t.same(await statesOf('top', 'middle', 'bottom'), ['running', 'running', 'running'])
})

t.test('a stop ends the waiting', async (t) => {
  const refused = t.rejects(gateway.socket('cancelledPool/stream'), { status: 409 })
  await gateway.post('cancelled/messages', 'lost')
  t.equal((await gateway.post('cancelled/stop')).json.ledger.stdin.dropped, 1)
  await gateway.post('cancelledPool/stop')
  await refused
  await gateway.post('absent/start')
  t.same(await statesOf('cancelled', 'cancelledPool'), ['stopped', 'stopped'])
})

t.test('a mere message never starts a manual dependency, even when it comes during a stop', async (t) => {
  await gateway.post('summoned/start')
  await gateway.post('absent/stop')
  const stopped = gateway.post('summoned/stop')
  await gateway.untilState('stopping', 'summoned')
  t.equal((await gateway.post('summoned/messages', 'wake up')).status, 202)
  openGate(gateway, 'leave')
  await stopped
  t.same(await statesOf('absent', 'summoned'), ['stopped', 'stopped'])
})

t.test('a cycle is an error in the configuration', async (t) => {
  const cwd = tempFolder(t)
  const processes = { a: cat({ dependsOn: ['b'] }), b: cat({ dependsOn: ['a'] }), c: cat({ dependsOn: ['c'] }) }
  writeFileSync(join(cwd, 'linegate.yaml'), JSON.stringify({ processes }))
  t.match(await runCli(['serve', '--port', '0'], { cwd }), { code: 2, stderr: /a -> b -> a.*c -> c/s })
})
