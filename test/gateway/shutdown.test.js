// How the gateway itself ends.
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import t from 'tap'
import { serve, serveOne, textsOf } from '../support/gateway.js'
import { gate, numbers, openGate, PATHS, UNHURRIED } from '../support/runs.js'
import { untilGone } from '../support/wait.js'

/** The slower that one is to leave, the earlier it has to be in the order. */
const leaver = (seconds, settings) => ({
  command: `cat; sleep ${seconds}; seq 20000; echo $LINEGATE_PROCESS >> order`,
  ...UNHURRIED,
  ...settings,
})

for (const [signal, [path, options]] of [
  ['SIGTERM', PATHS[0]],
  ['SIGINT', PATHS[1]],
]) {
  t.test(`${signal} stops dependents first and lets subscribers have the last lines, on ${path}`, async (t) => {
    const processes = {
      db: leaver(0),
      web: leaver(0.2, { dependsOn: ['api'], mode: 'per-connection' }),
      api: leaver(0.1, { dependsOn: ['db'] }),
      looping: { command: 'exit 1', backoff: { min: '1h', max: '1h' } },
    }
    const gateway = await serve(t, { processes }, options)
    const paths = ['db/stream', 'web/stream', 'api/stream?format=json', 'looping/stream']
    const sockets = await Promise.all(paths.map((path) => gateway.socket(path)))
    const response = await fetch(gateway.urlOf('db/stream'))
    const [code, text] = await Promise.all([gateway.stop(signal), response.text()])
    t.equal(code, 0)
    t.equal(readFileSync(join(gateway.folder, 'order'), 'utf8'), 'web\napi\ndb\n')
    for (const { closed } of sockets) t.equal((await closed).code, 1001)
    const [db, web, api] = sockets.map(({ items }) => items)
    for (const lines of [db, web, textsOf(api), text.trimEnd().split('\n')])
      t.ok(lines.join() === numbers(20_000).join())
    t.match(api.at(-1), { type: 'state', state: 'stopped', code: 0 })
  })
}

t.test('nothing starts while it is stopping, and a later signal kills at once', async (t) => {
  const gateway = await serve(t, {
    processes: {
      main: { command: `trap '' TERM; sleep 60 & echo $!; wait`, ...UNHURRIED },
      demand: { command: ['cat'], start: 'demand' },
      pool: { command: ['cat'], mode: 'per-connection', start: 'demand' },
    },
  })
  const [descendant] = await gateway.lines(1)
  gateway.stop()
  const { pid } = await gateway.untilState('stopping')
  t.match(await gateway.post('main/restart'), { status: 503, json: { code: 'shutting_down' } })
  t.equal((await gateway.post('demand/messages', 'x')).status, 409)
  await t.rejects(gateway.socket('pool/stream'), { status: 503 })
  // One that follows the first closely counts as the same.
  const insisting = setInterval(() => gateway.stop(), 100)
  t.teardown(() => clearInterval(insisting))
  t.equal(await gateway.exited, 1)
  await Promise.all([pid, descendant].map(untilGone))
})

for (const [code, state, exitCode] of [
  [0, 'exited', 0],
  [5, 'failed', 1],
]) {
  t.test(`an essential process that has ${state} ends the gateway with ${exitCode}`, async (t) => {
    const gateway = await serve(t, {
      processes: {
        main: { command: `read a || exit 0; echo "$a"; exit ${code}`, essential: true, restart: 'never' },
        other: { command: 'cat; echo bye', ...UNHURRIED },
      },
    })
    await gateway.post('main/stop')
    t.equal((await gateway.post('main/start')).json.state, 'running', 'a stop on request does not')
    const [main, other] = await Promise.all([gateway.socket('main/stream'), gateway.socket('other/stream')])
    main.send('last')
    t.equal(await gateway.exited, exitCode)
    t.match([await main.closed, await other.closed], [{ code: code ? 1011 : 1000 }, { code: 1001 }])
    t.same([main.items, other.items], [['last'], ['bye']])
  })
}

t.test('so does one that cannot start', async (t) => {
  const gateway = await serveOne(t, ['./missing'], { essential: true })
  t.equal(await gateway.exited, 1)
  t.match(gateway.log.items.join(), /was not found/)
})

t.test('a start that races a reload does not bring the old command back', async (t) => {
  const version = (word) => ({ command: `echo ${word}; cat; ${gate('leave')}`, ...UNHURRIED })
  const config = (word) => ({ processes: { main: version(word), pool: { ...version(word), mode: 'per-connection' } } })
  const gateway = await serve(t, config('old'))
  await (await gateway.socket('pool/stream')).first(1)
  gateway.writeConfig(config('new'))
  const reloaded = gateway.post('/v1/reload')
  for (const name of ['main', 'pool']) await gateway.untilState('stopping', name)
  const started = gateway.post('main/start')
  await gateway.post('pool/start')
  t.same(await (await gateway.socket('pool/stream')).first(1), ['new'])
  openGate(gateway, 'leave')
  await Promise.all([reloaded, started])
  await gateway.post('main/messages', 'done')
  const texts = textsOf(await gateway.events((events) => textsOf(events).includes('done')))
  t.same(texts.slice(-2), ['new', 'done'])
})

t.test('a connection that never sends a request does not hold the stop up', async (t) => {
  const gateway = await serveOne(t, ['cat'])
  const silent = connect(new URL(gateway.url).port, '127.0.0.1').on('error', () => {})
  t.teardown(() => silent.destroy())
  await gateway.untilState('running')
  t.equal(await gateway.stop(), 0)
})
