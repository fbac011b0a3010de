import t from 'tap'
import { balances, serve } from '../support/gateway.js'
import { handshake } from '../support/raw-http.js'
import { isAlive } from '../support/wait.js'

const cat = { command: ['cat'] }
const config = {
  server: {},
  auth: { tokens: [{ token: 'the-admin' }] },
  processes: { main: cat, deaf: { command: ['sleep', '600'], stop: { timeout: '10ms' } }, changed: cat, removed: cat },
}
const gateway = await serve(t, config, { token: 'the-admin' })
const as = (token) => ({ headers: { authorization: `Bearer ${token}` } })
const reload = async (change = () => {}) => {
  change(config)
  gateway.writeConfig(config)
  return (await gateway.post('/v1/reload')).json
}
const NOTHING = { added: [], removed: [], changed: [], restartRequired: [] }

t.test('only added, removed and changed processes are touched', async (t) => {
  await gateway.post('deaf/messages', 'a\nb')
  const [main, changed, removed] = await Promise.all(
    ['main', 'changed', 'removed'].map((name) => gateway.socket(`${name}/stream`)),
  )
  const pids = async () =>
    Object.fromEntries((await gateway.get('/v1/processes')).json.processes.map(({ name, pid }) => [name, pid]))
  const before = await pids()
  const result = await reload(({ processes }) => {
    processes.main = { ...cat, restart: 'on-failure', stdin: { capacity: 8192 } }
    processes.changed = { command: ['sed', '-u', 's/^/new /'] }
    processes.added = cat
    delete processes.removed
  })
  t.same(result, { ...NOTHING, added: ['added'], removed: ['removed'], changed: ['changed'] })
  const after = await pids()
  t.same(Object.keys(after).sort(), ['added', 'changed', 'deaf', 'main'])
  t.same([after.main, after.deaf], [before.main, before.deaf], 'spelling out a default is no change')
  t.same([before.changed, before.removed, after.changed, after.added].map(isAlive), [false, false, true, true])
  t.equal((await gateway.status('deaf')).ledger.stdin.pending, 2)
  t.equal((await removed.closed).code, 1001)
  for (const socket of [main, changed]) socket.send('x')
  t.same([await main.first(1), await changed.first(1)], [['x'], ['new x']])
  t.equal(await gateway.metric('linegate_process_up', { process: 'removed' }), undefined)
  t.equal(await gateway.metric('linegate_process_up', { process: 'added' }), 1)
})

t.test('what a changed process had not read goes to its new command', async (t) => {
  await reload(({ processes }) => Object.assign(processes, { deaf: cat }))
  t.same(await gateway.lines(2, 'deaf'), ['a', 'b'])
  t.ok(balances(await gateway.status('deaf')))
})

t.test('a change of mode makes a new process, and one stopped on request stays stopped', async (t) => {
  await gateway.post('changed/stop')
  const result = await reload(({ processes }) =>
    Object.assign(processes, { added: { ...cat, mode: 'per-connection' }, changed: cat }),
  )
  t.same(result.changed.sort(), ['added', 'changed'])
  t.equal((await gateway.status('changed')).state, 'stopped')
  const socket = await gateway.socket('added/stream')
  socket.send('mine')
  t.same(await socket.first(1), ['mine'])
  socket.ws.close()
})

t.test('a bad file changes nothing, by route or by SIGHUP', async (t) => {
  const { pid } = await gateway.status()
  for (const [text, message] of [
    ['processes:\n  main:\n    comand: [cat]', /linegate\.yaml:3: .*"command"/],
    ['', /holds no configuration/],
    ['server: { static: absent }', /static folder/],
  ]) {
    gateway.writeConfig(text)
    t.match((await gateway.post('/v1/reload')).json, { statusCode: 400, code: 'bad_config', message })
  }
  gateway.child.kill('SIGHUP')
  await gateway.log.find((line) => line.includes('nothing was reloaded'))
  t.equal((await gateway.status()).pid, pid)
  t.same(await reload(), NOTHING)
})

t.test('SIGHUP reloads, and reloads take turns', async (t) => {
  config.processes.hup = cat
  gateway.writeConfig(config)
  gateway.child.kill('SIGHUP')
  await gateway.untilState('running', 'hup')
  delete config.processes.hup
  gateway.writeConfig(config)
  const results = await Promise.all([1, 2, 3].map(() => gateway.post('/v1/reload')))
  t.same(
    results.flatMap(({ json }) => json.removed),
    ['hup'],
  )
})

t.test('origins apply at once, and what cannot is named', async (t) => {
  const origin = 'https://app.example.com'
  const result = await reload(({ server }) => Object.assign(server, { origins: [origin], maxMessage: 1 }))
  t.same(result.restartRequired, ['server.maxMessage'])
  t.equal((await gateway.post('main/messages', 'longer', { headers: { origin } })).status, 202)
  t.same(await gateway.lines(2), ['x', 'longer'])
})

t.test('a token that is removed or narrowed loses its streams, and no other does', async (t) => {
  const tokens = (...others) =>
    reload(({ auth }) => Object.assign(auth, { tokens: [{ token: 'the-admin' }, ...others] }))
  await tokens({ token: 'removed' }, { token: 'narrowed' }, { token: 'widened', scopes: ['read'], processes: ['main'] })
  const [narrowed, widened, kept] = await Promise.all(
    ['narrowed', 'widened', 'the-admin'].map((token) => gateway.socket('main/stream', as(token))),
  )
  const sockets = await Promise.all(
    ['main/stream', 'added/stream', '/v1/addresses/a/socket'].map((path) => gateway.socket(path, as('removed'))),
  )
  const poll = gateway.get('changed/output?tail=0&wait=10m', as('removed'))
  const events = await fetch(gateway.urlOf('main/stream?access_token=removed'), {
    headers: { accept: 'text/event-stream' },
  })
  const cut = t.rejects(events.text())

  await tokens({ token: 'narrowed', processes: ['deaf'] }, { token: 'widened' })
  for (const { closed } of [narrowed, ...sockets]) t.equal((await closed).code, 1008)
  await cut
  t.same((await poll).json.events ?? [], [])
  await gateway.until(({ instances }) => instances === 0, 'added')
  t.equal(await handshake(gateway.socket('main/stream', as('removed'))), 401)
  kept.send('after')
  t.same([await kept.first(1), await widened.first(1)], [['after'], ['after']])

  await reload(({ auth }) => Object.assign(auth, { tokens: [] }))
  t.equal((await kept.closed).code, 1008, 'the last token too')
  const anonymous = await gateway.socket('main/stream', { headers: {} })
  await tokens()
  t.equal((await anonymous.closed).code, 1008, 'and the first token ends the streams that had none')
})
