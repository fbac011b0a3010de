// NATS as operators set it up: with limits, accounts and leaf nodes.
import { jetstreamManager } from '@nats-io/jetstream'
import { connect } from '@nats-io/transport-node'
import t from 'tap'
import { runCli } from '../support/gateway.js'
import { needsNats, numbers, startCable, startGateway, startGateways, startNats, untilReady } from '../support/nats.js'
import { eventually } from '../support/wait.js'

const ECHO = { echo: { command: ['cat'] } }
const BUCKET = 'KV_linegate_default'
const OUTPUT = 'linegate_default_out_echo'
const account = (limits) =>
  `accounts { A { jetstream { ${limits} }, users: [{ user: u, password: p }] } }, no_auth_user: u`

async function managerOf(t, nats) {
  const client = await connect({ servers: nats.url, reconnect: false })
  t.teardown(() => client.close())
  return jetstreamManager(client)
}

async function expectLines(t, gateway, count = 3) {
  const socket = await gateway.socket('echo/stream')
  for (const line of numbers(1, count)) await gateway.post('echo/requests', line)
  t.same(await socket.first(count), numbers(1, count))
}

for (const [limit, settings, remedy] of [
  ['max_file_store', 'jetstream { max_file_store: 50MB }', /insufficient storage.*lower cluster.retention.size/],
  ['max_streams', account('max_streams: 1'), /maximum number of streams.*raise the account's max_streams/],
]) {
  t.test(`past ${limit}, a stream is refused with the remedy until the limit is lifted`, needsNats(), async (t) => {
    const nats = await startNats(t, settings)
    const [a, b] = await Promise.all([startGateway(t, nats, 'a', ECHO), startGateway(t, nats, 'b')])
    await b.untilState('running', 'echo')
    await untilReady(a, 503)
    t.match((await a.get('/readyz')).text, remedy)
    t.equal(await a.metric('linegate_cluster_output_refused', { process: 'echo' }), 1)
    t.match(await b.get('echo/stream'), { status: 503, text: remedy })
    for (const { log } of [a, b]) t.match(await log.find((line) => remedy.test(line)), '"process":"echo"')
    await expectLines(t, a)
    await eventually(() => b.metric('linegate_cluster_output_refused', { process: 'echo' }))
    t.equal((await b.get('/readyz')).status, 200, 'a balancer is left with the gateways that have no such process')
    t.equal(a.log.items.filter((line) => remedy.test(line)).length, 1)

    await nats.kill()
    nats.settings = limit === 'max_streams' ? account('max_streams: 2') : ''
    await nats.start()
    await Promise.all([untilReady(a), untilReady(b)])
    await b.untilState('running', 'echo')
    t.equal(await a.metric('linegate_cluster_output_refused'), 0)
    await expectLines(t, b)
    await eventually(async () => (await b.metric('linegate_cluster_output_refused')) === 0)
  })
}

t.test('a gateway that is second to create a stream is not told of a limit', needsNats(), async (t) => {
  const nats = await startNats(t, account('max_streams: 6'))
  const pool = { jobs: { command: ['cat'], pool: 'cluster' } }
  const a = await startGateway(t, nats, 'a', pool)
  await eventually(async () => (await a.post('jobs/requests', 'first')).status === 200)
  const unseen = new Set([BUCKET, 'linegate_default_dead_jobs'])
  let creations = 0
  // It does not see each of them until it has tried to create it.
  const hide = (text) => {
    for (const [, name] of text.matchAll(/STREAM\.CREATE\.(\S+)/g)) creations += unseen.delete(name)
    return [...unseen].reduce(
      (rest, name) =>
        rest
          .replaceAll(`INFO.${name}`, `INFO.${name.toUpperCase()}`)
          .replaceAll(`"${name}"`, `"${name.toUpperCase()}"`),
      text,
    )
  }
  const b = await startGateway(t, await startCable(t, nats, hide), 'b', pool)
  await eventually(() => creations === 2)
  await a.stop()
  t.equal((await b.post('jobs/requests', 'second')).text, 'second\n')
  t.notMatch(b.log.items.join(), 'max_streams')
})

t.test('an open stream ends with the cause once NATS will not give or take output', needsNats(), async (t) => {
  const nats = await startNats(t, account('max_streams: 2, max_consumers: 2'))
  const { a, b } = await startGateways(t, nats, { a: ECHO, b: {} })
  const manager = await managerOf(t, nats)
  await eventually(async () => (await manager.streams.names().next()).includes(OUTPUT))
  const [raw, events] = await Promise.all(['', '?format=json'].map((query) => b.socket(`echo/stream${query}`)))
  await a.post('echo/requests', 'stored')
  await raw.first(1)
  await manager.streams.delete(OUTPUT)
  await manager.streams.add({ name: 'other' })
  await a.post('echo/requests', 'not stored')
  for (const { closed } of [raw, events]) t.match(await closed, { code: 1011, reason: /max_streams/ })

  await manager.streams.delete('other')
  await untilReady(a)
  for (const name of ['x', 'y']) await manager.consumers.add(OUTPUT, { durable_name: name, ack_policy: 'explicit' })
  t.match(await (await b.socket('echo/stream')).closed, { code: 1011, reason: /max_consumers/ })
  t.match(await b.get('/readyz'), { status: 503, text: /max_consumers/ })
  t.equal(await b.metric('linegate_cluster_output_refused'), 1)
})

t.test('lines arrive under limits that need not stand in their way', needsNats(), async (t) => {
  const limits = 'jetstream { limits { duplicate_window: 60s, max_request_batch: 5, max_ack_pending: 5 } }'
  const nats = await startNats(t, `${limits}, ${account('max_bytes_required: true, max_mem: 0')}`)
  const { a, b } = await startGateways(t, nats, { a: ECHO, b: {} })
  await expectLines(t, b, 20)
  t.notMatch(b.log.items.join(), 'cannot')

  await a.stop()
  await startGateway(t, nats, 'a', ECHO, { cluster: { retention: { age: '30s' } } })
  const manager = await managerOf(t, nats)
  const { config } = await eventually(
    () => manager.streams.info(OUTPUT),
    ({ config }) => config.max_age === 30e9,
  )
  t.equal(config.duplicate_window, 30e9, 'an age below the former window is taken too')
})

t.test('no consumer is left behind', needsNats(), async (t) => {
  const nats = await startNats(t, account('max_consumers: 3'))
  const manager = await managerOf(t, nats)
  const namesOn = async (stream) => (await manager.consumers.list(stream).next()).map(({ name }) => name)
  let mayRenew = true
  let watches = 0
  const spoil = (text) => {
    watches += text.split(`CONSUMER.CREATE.${BUCKET}`).length - 1
    return mayRenew ? text : text.replaceAll('PUB $KV.', 'PUB $XX.')
  }
  const cable = await startCable(t, nats, spoil)
  const [a, b] = await Promise.all([startGateway(t, nats, 'a', ECHO), startGateway(t, cable, 'b')])
  await b.untilState('running', 'echo')
  await expectLines(t, b)

  const [former] = await namesOn(OUTPUT)
  cable.cut()
  await untilReady(b, 503)
  cable.mend()
  await untilReady(b)
  const after = await eventually(
    () => namesOn(OUTPUT),
    (names) => names.some((name) => name !== former),
  )
  t.notOk(after.includes(former), 'by an outage')

  mayRenew = false
  const before = watches
  await eventually(() => watches >= before + 4)
  mayRenew = true
  await untilReady(b)
  t.equal((await namesOn(BUCKET)).length, 2, 'by renewals that fail')
  t.notMatch(b.log.items.join(), 'max_consumers')

  await b.stop()
  t.same([(await namesOn(BUCKET)).length, await namesOn(OUTPUT)], [1, []], 'by a stop')
  await a.kill()
  t.ok(await eventually(async () => (await namesOn(BUCKET)).length === 0), 'or for long by a kill')
})

async function startLeaf(t, hubOptions, leafOptions, settings = '') {
  const hub = await startNats(t, `server_name: hub, leafnodes { listen: "127.0.0.1:-1" }, ${settings}`, hubOptions)
  const [address] = /\S+$/.exec(await hub.log.find((line) => line.includes('Listening for leafnode connections')))
  const remotes = `leafnodes { remotes: [{ url: "nats://${address}" }] }`
  const leaf = await startNats(t, `server_name: leaf, ${remotes}, ${settings}`, leafOptions)
  await hub.log.find((line) => line.includes('Leafnode connection created'))
  return leaf
}

t.test('a leaf node that is alone keeps one copy', needsNats(), async (t) => {
  const { b } = await startGateways(t, await startLeaf(t, { jetstream: false }, {}), { a: ECHO, b: {} })
  await expectLines(t, b)
})

t.test('JetStream is reached through a server that has none', needsNats(), async (t) => {
  const leaf = await startLeaf(t, {}, { jetstream: false }, 'default_js_domain { "$G": "" }')
  await eventually(() => managerOf(t, leaf).catch(() => false))
  const { b } = await startGateways(t, leaf, { a: ECHO, b: {} })
  await expectLines(t, b)
})

t.test('a server or an account without JetStream ends the start', needsNats(), async (t) => {
  const start = ({ url }) => runCli(['serve', '--port', '0', '--nats', url, '--', 'cat'])
  t.match(await start(await startNats(t, '', { jetstream: false })), { code: 2, stderr: /start it with -js/ })
  const nats = await startNats(t, 'accounts { A { users: [{ user: u, password: p }] } }, no_auth_user: u')
  t.match(await start(nats), { code: 2, stderr: /no JetStream for this account/ })
})
