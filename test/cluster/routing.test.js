// Envelopes between gateways.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { parse } from 'yaml'
import { balances, ROOT } from '../support/gateway.js'
import { ledgerOf, needsNats, numbers, startGateway, startGateways, startNats } from '../support/nats.js'
import { eventually } from '../support/wait.js'
import { puppet, received, say } from './puppet.js'

t.test('examples/modules runs unchanged on two gateways', needsNats('python3'), async (t) => {
  const cwd = join(ROOT, 'examples/modules')
  const { driver, squarer, store } = parse(readFileSync(join(cwd, 'linegate.yaml'), 'utf8')).processes
  const nats = await startNats(t)
  const routing = { hold: '60s' }
  const bystander = await startGateway(t, nats, 'c', {}, { cluster: { followShutdown: false } })
  const a = await startGateway(t, nats, 'a', { driver: { ...driver, cwd } }, { routing })
  const b = await startGateway(t, nats, 'b', { squarer: { ...squarer, cwd }, store: { ...store, cwd } }, { routing })
  t.same(await Promise.all([a.exited, b.exited]), [0, 0], 'the shutdown stops both')
  const events = await bystander.events((all) => all.some(({ stream }) => stream === 'stderr'), 'driver')
  t.equal(events.find(({ stream }) => stream === 'stderr').text, '147 squares add up to 1069670')
  t.same((await bystander.status('driver')).ledger.routed, { sent: 296, delivered: 296, pending: 0, dropped: 0 })
  t.match((await bystander.post('/v1/addresses/store/messages', { type: 'add' })).json, { code: 'unreachable' })
})

t.test('routing', needsNats(), async (t) => {
  const nats = await startNats(t)
  const deaf = { command: ['sleep', '600'], protocol: 'routed', stop: { grace: '10ms', timeout: '50ms' } }
  const node = puppet({ init: true, start: 'manual' })
  const layout = {
    a: { ann: puppet(), n2: node },
    b: { bob: puppet({ addresses: ['desk'] }), n1: node, deaf },
    c: { cy: puppet() },
  }
  const { a, b, c } = await startGateways(t, nats, layout, { routing: { hold: '2s' } })
  const all = [a, b, c]

  await t.test('envelopes cross once and in order, whatever their size', async (t) => {
    const big = 'x'.repeat(3_000_000)
    const bodies = [...numbers(1, 2000).map((n) => ({ n })), { n: 'big', big }, { n: 'last' }]
    await say(c, 'ann', ...bodies.map((body) => ({ dest: 'desk', body })))
    const got = await received(c, 'bob', 2002)
    t.ok(JSON.stringify(got) === JSON.stringify(bodies.map((body) => ({ src: 'ann', dest: 'desk', body }))))
    const { ledger } = await a.until(({ ledger }) => ledger.routed.pending === 0, 'ann')
    t.same(ledger.routed, { sent: 2002, delivered: 2002, pending: 0, dropped: 0 })
    t.equal((await b.status('bob')).ledger.stdin.delivered, 2002)
  })

  await t.test('one is pending until the far child has read it, and else is a dead letter at home', async (t) => {
    await say(a, 'cy', { dest: 'deaf', body: { msg_id: 5 } })
    await b.until(({ ledger }) => ledger.stdin.pending === 1, 'deaf')
    t.same((await c.status('cy')).ledger.routed, { sent: 1, delivered: 0, pending: 1, dropped: 0 })
    await a.post('deaf/stop')
    t.match(await received(a, 'cy', 1), [{ src: 'gateway', body: { in_reply_to: 5, code: 11, reason: 'exited' } }])
    for (const gateway of all) {
      t.match((await gateway.get('/v1/dead-letters')).json.deadLetters, {
        length: 1,
        0: { process: 'cy', reason: 'exited' },
      })
    }
    t.match((await a.post('/v1/addresses/deaf/messages', {})).json, { statusCode: 409, code: 'not_running' })
  })

  await t.test('a reply finds the gateway that asked', async (t) => {
    const ask = (gateway, n) => gateway.post('/v1/addresses/desk/requests', { type: 'echo', n })
    const replies = await Promise.all(numbers(1, 30).map((n, index) => ask(all[index % 3], n)))
    t.same(
      replies.map(({ json }) => json.n),
      numbers(1, 30),
    )
    t.match((await a.post('/v1/addresses/bob/requests?timeout=200ms', {})).json, { code: 'timeout' })
    t.same((await a.post('/v1/addresses/bob/messages?wait=delivered', {})).json, { accepted: 1, delivered: 1 })
  })

  await t.test('an address has one owner in the whole cluster', async (t) => {
    const attempts = await Promise.allSettled(all.map((gateway) => gateway.socket('/v1/addresses/seat/socket')))
    t.same(attempts.map(({ reason }) => reason?.status ?? 101).sort(), [101, 409, 409])
    const socket = attempts.find(({ value }) => value).value
    for (const gateway of all) await gateway.post('/v1/addresses/seat/messages?wait=delivered', {})
    t.equal((await socket.first(3)).length, 3)

    const sockets = await Promise.all(all.map((gateway, index) => gateway.socket(`/v1/addresses/s${index}/socket`)))
    for (const one of sockets) {
      one.send({ dest: 'gateway', body: { type: 'register', address: 'prize' } })
      one.send({ dest: 'gateway', body: { type: 'addresses' } })
    }
    const answers = await Promise.all(sockets.map((one) => one.first(2)))
    t.same(answers.map(([{ body }]) => body.reason ?? body.type).sort(), [
      'address_taken',
      'address_taken',
      'register_ok',
    ])
    for (const [, { body }] of answers)
      t.ok(body.addresses.some(({ address, owner }) => address === 'desk' && owner === 'bob'))
    for (const one of [socket, ...sockets]) one.ws.close()
    const listed = async (gateway) =>
      (await gateway.get('/v1/addresses')).json.addresses.map(({ address }) => address).sort()
    for (const gateway of all) {
      t.same(
        await eventually(
          () => listed(gateway),
          ({ length }) => length === 7,
        ),
        ['ann', 'bob', 'cy', 'deaf', 'desk', 'n1', 'n2'],
      )
    }
  })

  await t.test('init lists the nodes of all gateways, and a broadcast reaches them', async (t) => {
    for (const name of ['n1', 'n2']) {
      t.equal((await c.post(`${name}/start`)).json.state, 'running')
      t.match(await received(c, name, 1), [{ body: { type: 'init', node_id: name, node_ids: ['n1', 'n2'] } }])
    }
    await say(c, 'n1', { dest: '*', body: { type: 'news' } })
    t.match((await received(b, 'n2', 2))[1], { src: 'n1', dest: '*', body: { type: 'news' } })
    const { ledger } = await a.until(({ ledger }) => ledger.routed.sent === 6 && ledger.routed.pending === 0, 'n1')
    t.same(
      ledger.routed,
      { sent: 6, delivered: 5, pending: 0, dropped: 1 },
      'init_ok, four recipients, and the stopped one',
    )
  })

  await t.test("a token's reach holds for addresses elsewhere", async (t) => {
    const tokens = [{ token: 'only-for-ann', processes: ['ann'] }]
    const door = await startGateway(t, nats, 'door', {}, { auth: { tokens }, options: { token: 'only-for-ann' } })
    t.same((await door.get('/v1/addresses')).json.addresses, [{ address: 'ann', owner: 'ann' }])
    t.equal((await door.post('/v1/addresses/desk/messages', {})).status, 403)
    t.same((await door.post('/v1/addresses/*/messages', {})).json, { accepted: 1 })
    t.same((await door.get('/v1/dead-letters')).json.deadLetters, [])
  })

  await t.test('the ledgers of all gateways balance', async (t) => {
    for (const status of (await c.get('/v1/processes')).json.processes) t.ok(balances(status), status.name)
    t.match(
      await eventually(
        () => ledgerOf(all, { direction: 'routed' }),
        ({ pending, sent, delivered }) => pending === 0 && sent === delivered + 2,
      ),
      { dropped: 2 },
    )
  })
})
