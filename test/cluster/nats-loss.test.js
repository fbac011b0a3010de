// NATS dies under traffic. Independent records, kept by a child and by a subscriber, must agree with the ledger.
import { jetstreamManager } from '@nats-io/jetstream'
import { Kvm } from '@nats-io/kv'
import { connect } from '@nats-io/transport-node'
import t from 'tap'
import { balances, textsOf } from '../support/gateway.js'
import {
  ledgerOf,
  needsNats,
  numbers,
  startCable,
  startGateway,
  startGateways,
  startNats,
  startNatsCluster,
  untilReady,
} from '../support/nats.js'
import { eventually } from '../support/wait.js'
import { puppet, received, say } from './puppet.js'

const routing = { hold: '2m' }
const batch = (from, to) => numbers(from, to).map((n) => ({ dest: 'bob', body: { n } }))

/** Has ann send numbered envelopes to bob, until the returned function is called. That gives how many. */
function startTraffic(gateway) {
  let sent = 0
  let isOn = true
  const flowing = (async () => {
    for (; isOn; sent += 5) await say(gateway, 'ann', ...batch(sent + 1, sent + 5))
    return sent
  })()
  return () => {
    isOn = false
    return flowing
  }
}

/** Settles once ann has printed some more. */
async function more(gateway) {
  const { sent } = (await gateway.status('ann')).ledger.routed
  await gateway.until(({ ledger }) => ledger.routed.sent > sent + 200, 'ann')
}

async function expectAllOnce(t, { a, b }, watcher, count) {
  t.same(
    (await received(b, 'bob', count)).map(({ body }) => body.n),
    numbers(1, count),
    'bob has each once, in order',
  )
  t.same(
    (await watcher.first(count)).map((line) => JSON.parse(line).body.n),
    numbers(1, count),
    'so has a subscriber',
  )
  await a.until(({ ledger }) => ledger.routed.pending === 0, 'ann')
  t.same(await ledgerOf([a, b], { direction: 'routed' }), { sent: count, delivered: count, pending: 0, dropped: 0 })
}

t.test('SIGKILL and restart of NATS, twice', needsNats(), async (t) => {
  const nats = await startNats(t)
  const { a, b } = await startGateways(t, nats, { a: { ann: puppet() }, b: { bob: puppet() } }, { routing })
  const watcher = await b.socket('ann/stream')
  const stop = startTraffic(a)
  for (let round = 1; round <= 2; round++) {
    await more(a)
    await nats.kill()
    await untilReady(a, 503)
    t.equal(await a.metric('linegate_cluster_connected'), 0)
    t.equal((await a.status('bob')).state, 'unreachable')
    const waiting = a.post('bob/stdin/flush')
    await more(a)
    t.ok(balances(await a.status('ann')))
    await nats.start()
    t.equal((await waiting).status, 200, 'a call waits for NATS')
    await Promise.all([untilReady(a), untilReady(b)])
    t.equal(await a.metric('linegate_cluster_disconnects_total'), round)
  }
  await expectAllOnce(t, { a, b }, watcher, await stop())
})

t.test('three NATS servers lose one', needsNats(), async (t) => {
  const nats = await startNatsCluster(t)
  const gateways = await startGateways(t, nats, { a: { ann: puppet() }, b: { bob: puppet() } }, { routing })
  const { a, b } = gateways
  const watcher = await b.socket('ann/stream')
  const stop = startTraffic(a)
  await watcher.first(200)
  const connected = await a.log.find((line) => line.includes('connected to NATS at'))
  await nats.servers.find(({ port }) => connected.includes(`:${port}`)).kill()
  await more(a)
  await expectAllOnce(t, gateways, watcher, await stop())

  const c = await startGateway(t, nats, 'c', { late: { command: ['cat'] } })
  await untilReady(c)
  await eventually(async () => (await b.post('late/messages', 'stored on two')).status === 202)
  const socket = await eventually(() => b.socket('late/stream?after=0').catch(({ status }) => t.comment(status)))
  t.same(await socket.first(1), ['stored on two'])
  const warns = ({ log }) => log.items.some((line) => line.includes('only two copies'))
  const client = await connect({ servers: nats.urls, reconnect: false })
  t.teardown(() => client.close())
  const { streams } = await jetstreamManager(client, { checkAPI: false })
  const { config } = await streams.info('linegate_default_out_late')
  t.same([warns(a), warns(c)], [false, config.num_replicas === 2], 'it says so if a stream cannot outlive a server')
})

t.test('beyond its bounds, what waits for NATS is a counted gap or a dead letter', needsNats(), async (t) => {
  const nats = await startNats(t)
  const shell = { command: ['sh'], stdout: { history: '16KiB' } }
  const layout = { a: { ann: puppet(), shell }, b: { bob: puppet() } }
  const { a, b } = await startGateways(t, nats, layout, { routing: { hold: '300ms' } })
  const [near, far] = await Promise.all([a.socket('shell/stream'), b.socket('shell/stream?format=json')])
  await nats.kill()
  await Promise.all([untilReady(a, 503), untilReady(b, 503)])

  await a.post('shell/messages', 'seq 100000')
  t.same(await near.first(100_000), numbers(1, 100_000), 'a local subscriber has everything')
  await say(a, 'ann', { dest: 'bob', body: { msg_id: 1 } })
  t.match(await received(a, 'ann', 1), [{ body: { type: 'error', code: 11, text: /no connection to NATS/ } }])
  t.match((await b.post('shell/messages', 'x')).json, { statusCode: 503, code: 'unreachable' })
  t.match((await b.get('shell/output')).json, { statusCode: 503, code: 'unreachable' })
  const seat = await a.socket('/v1/addresses/seat/socket')
  const c = await startGateway(t, nats, 'c', { late: { command: ['cat'] } })
  t.equal((await c.post('late/requests', 'alone')).text, 'alone\n', 'a gateway starts without NATS')

  await nats.start('an empty store')
  await far.find(({ text }) => text === '100000')
  const missed = far.items.filter(({ type }) => type === 'gap').reduce((sum, { from, to }) => sum + to - from + 1, 0)
  t.ok(missed > 0)
  t.equal(textsOf(far.items).length + missed, 100_000)
  t.equal(await b.metric('linegate_messages_dropped_total', { process: 'shell', reason: 'overrun' }), missed)
  t.ok((await a.metric('linegate_cluster_unstored_events_total', { process: 'shell' })) > 0)
  await b.untilState('running', 'late')
  await eventually(async () => (await b.post('/v1/addresses/seat/messages', { type: 'hello' })).status === 202)
  t.match(await seat.first(1), [{ body: { type: 'hello' } }], 'the directory is rebuilt')
})

t.test('the first gateway back at an empty store waits for the others', needsNats(), async (t) => {
  const nats = await startNats(t)
  const cable = await startCable(t, nats)
  const a = await startGateway(t, cable, 'a', { echo: { command: ['cat'] } })
  const b = await startGateway(t, nats, 'b')
  await eventually(async () => (await b.post('echo/messages?wait=delivered', 'before')).status === 200)
  const socket = await b.socket('echo/stream?after=0')
  await socket.first(1)
  cable.cut()
  await nats.kill()
  await untilReady(b, 503)
  await nats.start('an empty store')
  await untilReady(b)
  t.equal((await b.get('echo')).status, 200, 'the process is still known')
  cable.mend()
  await untilReady(a)
  await a.post('echo/messages', 'after')
  t.same(await socket.first(2), ['before', 'after'], 'and its stream goes on')
})

t.test('a gateway that cannot watch the directory keeps its lease', needsNats(), async (t) => {
  const users = (denied) =>
    `authorization { users: [{ user: u, password: p, permissions: { publish: { deny: ["${denied}"] } } }] }`
  const nats = await startNats(t, users('nothing'))
  const gateway = await startGateway(t, nats, 'a', {}, { cluster: { user: 'u', password: 'p' } })
  await untilReady(gateway)
  await nats.kill()
  await untilReady(gateway, 503)
  // As when a NATS cluster places the watch on a server that it has just lost.
  nats.settings = users('$JS.API.CONSUMER.>')
  await nats.start()
  const client = await connect({ servers: nats.url, user: 'u', pass: 'p', reconnect: false })
  t.teardown(() => client.close())
  const bucket = await new Kvm(client).open('linegate_default')
  const writes = async () => (await bucket.status()).streamInfo.state.last_seq
  const before = await writes()
  await eventually(writes, (now) => now >= before + 2)
  t.equal((await gateway.get('/readyz')).status, 503, 'it renews while it is not ready')
})
