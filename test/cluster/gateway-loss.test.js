// Gateways that die, come back, are cut off, or want the same name.
import t from 'tap'
import { balances, runCli, textsOf } from '../support/gateway.js'
import { needsNats, numbers, startCable, startGateway, startGateways, startNats, untilReady } from '../support/nats.js'
import { eventually, untilGone } from '../support/wait.js'
import { puppet, received, say } from './puppet.js'

const echo = { command: ['cat'] }

t.test('SIGKILL of a gateway', needsNats(), async (t) => {
  const nats = await startNats(t)
  const deaf = { command: ['sleep', '600'], protocol: 'routed' }
  const onA = { echo, deaf, ann: puppet() }
  const { a, b, c } = await startGateways(t, nats, { a: onA, b: { bob: puppet() }, c: {} }, { routing: { hold: '1s' } })
  const [raw, events] = await Promise.all(['', '?format=json'].map((query) => b.socket(`echo/stream${query}`)))
  await a.post('echo/messages', numbers(1, 100).join('\n'))
  await raw.first(100)
  await say(a, 'ann', { dest: 'gateway', body: { type: 'register', address: 'temporary' } })
  await received(b, 'ann', 1)
  await say(b, 'bob', { dest: 'deaf', body: { msg_id: 1 } })
  await a.until(({ ledger }) => ledger.stdin.pending === 1, 'deaf')
  const waiting = c.post('deaf/messages?wait=delivered', '{}')
  await a.until(({ ledger }) => ledger.stdin.pending === 2, 'deaf')
  const [{ epoch }] = await events.first(1)
  await a.kill()

  t.match(await c.untilState('unreachable', 'echo'), { node: 'a', pid: null })
  t.match((await c.post('echo/messages', 'x')).json, { statusCode: 503, code: 'unreachable', message: /Not sent.*"a"/ })
  t.match((await c.post('echo/restart')).json, { code: 'unreachable' })
  t.match((await c.post('/v1/addresses/ann/requests', {})).json, { code: 'unreachable' })
  t.same(await c.lines(100, 'echo'), numbers(1, 100), 'its history can still be read')
  t.same(textsOf((await c.get('echo/output?tail=2')).json.events), ['99', '100'])
  t.same((await c.get(`echo/output?after=500&epoch=${epoch}`)).json, { epoch, events: [], next: 500 })
  const resumed = await c.socket(`echo/stream?after=52&epoch=${epoch}`)
  t.equal((await resumed.closed).code, 1011)
  t.same(resumed.items, numbers(51, 100))
  t.match(await raw.closed, { code: 1011, reason: /unreachable/ })
  t.match((await waiting).json, { code: 'unreachable', message: /may or may not have arrived/ })

  await say(b, 'bob', { dest: 'ann', body: { msg_id: 2 } })
  const bounces = (await received(b, 'bob', 2)).map(({ body }) => [body.in_reply_to, body.code]).sort()
  t.same(
    bounces,
    [
      [1, 13],
      [2, 11],
    ],
    'the one that was under way may have arrived, and the later one has not',
  )
  t.same((await b.status('bob')).ledger.routed, { sent: 2, delivered: 0, pending: 0, dropped: 2 })
  t.ok(await b.socket('/v1/addresses/temporary/socket'), 'what it had registered is free')

  const again = await startGateway(t, nats, 'a', onA)
  t.ok(balances(await c.untilState('running', 'echo')))
  await c.post('echo/messages', 'back')
  await events.find(({ text }) => text === 'back')
  const { epoch: newEpoch } = (await again.get('echo/output')).json
  t.match(events.items.slice(101, 104), [
    { type: 'hello', epoch: newEpoch },
    { type: 'gap', reason: 'epoch' },
    { seq: 1 },
  ])

  await again.kill()
  const heir = await startGateway(t, nats, 'heir', { echo })
  t.match(await heir.status('echo'), { node: 'heir', state: 'running' }, "another name waits out the dead one's lease")
})

t.test('a name that a live gateway has is refused at start', needsNats(), async (t) => {
  const nats = await startNats(t)
  const a = await startGateway(t, nats, 'a', { main: echo, ann: puppet({ addresses: ['desk'] }) })
  const start = (...args) =>
    runCli(['serve', '--port', '0', '--node', 'b', ...args, '--', 'cat'], { env: { LINEGATE_NATS: nats.url } })
  t.match(await start(), { code: 2, stderr: /the process "main" already belongs to the gateway "a"/ })
  t.match(await start('--name', 'desk', '--protocol', 'routed'), {
    code: 2,
    stderr: /the address "desk" already belongs/,
  })
  t.match((await a.get('/v1/processes')).json.processes, { length: 2 })

  const other = await startGateway(t, nats, 'b', { main: echo }, { cluster: { name: 'an.other' } })
  t.match((await other.get('/v1/processes')).json.processes, { length: 1, 0: { node: 'b' } }, 'clusters are apart')

  const race = await Promise.allSettled(['x', 'y', 'z'].map((node) => startGateway(t, nats, node, { prize: echo })))
  t.same(race.map(({ status }) => status).sort(), ['fulfilled', 'rejected', 'rejected'])
})

t.test('a gateway that was cut off gives up what has been taken, and keeps the rest', needsNats(), async (t) => {
  const nats = await startNats(t)
  const cable = await startCable(t, nats)
  const a = await startGateway(t, cable, 'a', { main: echo, kept: echo })
  const seat = await a.socket('/v1/addresses/seat/socket')
  const { pid } = await a.untilState('running')
  cable.cut()
  await untilReady(a, 503)
  const b = await startGateway(t, nats, 'b', { main: echo })
  await b.socket('/v1/addresses/seat/socket')
  t.equal((await b.status('kept')).state, 'unreachable')
  t.equal((await a.post('kept/requests', 'alone')).text, 'alone\n')
  await a.post('main/requests', 'from the old owner')
  cable.mend()

  t.match(await a.log.find((line) => line.includes('gave up the process')), /main.*taken by the gateway \\"b\\"/)
  await untilGone(pid)
  t.match(await seat.closed, { code: 1008, reason: /address_taken/ })
  await eventually(async () => (await a.post('main/messages', 'from the new')).status === 202)
  t.same(await a.lines(1), ['from the new'])
  t.match(await b.untilState('running', 'kept'), { node: 'a', run: 1 })
  t.same(await (await b.socket('kept/stream?after=0')).first(1), ['alone'])
})

t.test('what a gateway leaves behind goes when retention ends', needsNats(), async (t) => {
  const nats = await startNats(t)
  const { a, b } = await startGateways(t, nats, { a: { main: echo }, b: {} }, { cluster: { retention: { age: '2s' } } })
  const socket = await b.socket('/')
  t.equal(await a.stop(), 0)
  t.equal((await socket.closed).code, 1001)
  t.ok(await eventually(async () => (await b.get('main')).status === 404))
})
