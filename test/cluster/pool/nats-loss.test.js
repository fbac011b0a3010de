// A pool while NATS is down, silent, full, or back with nothing.
import { jetstream } from '@nats-io/jetstream'
import { connect } from '@nats-io/transport-node'
import t from 'tap'
import { needsNats, startCable, startGateway, startNats, untilReady } from '../../support/nats.js'
import { workersIn } from '../../support/pools.js'
import { eventually } from '../../support/wait.js'

const IMPATIENT = { routing: { hold: '100ms' } }
const keyed = (key) => ({ headers: { 'idempotency-key': key } })
const settled = (gateway) => gateway.until(({ state, ledger }) => state === 'running' && ledger.stdin.pending === 0)

t.jobs = 2

t.test('a pool and outages of NATS', needsNats(), async (t) => {
  const nats = await startNats(t)
  const workers = workersIn(t)
  const start = (node) => startGateway(t, nats, node, { main: workers.on(node) }, IMPATIENT)
  const a = await start('a')
  await settled(a)
  let b
  const untilWhole = async () => {
    for (const gateway of [a, b]) {
      await untilReady(gateway)
      await gateway.until(({ state, pool }) => state === 'running' && pool.nodes.length === 2)
    }
  }

  await t.test('while it is down nothing is sent, and a gateway that starts then joins later', async (t) => {
    await a.post('main/messages', 'hold1\nwaiting')
    await eventually(() => workers.begun('hold1').length > 0)
    // If NATS forgets that delivery, or is away for longer than it waits for a sign, b is given the message too.
    workers.create('hold1.b')
    await nats.kill()
    await a.log.find((line) => line.includes('lost the connection'))
    b = await start('b')
    for (const gateway of [a, b]) {
      for (const [route, options] of [['messages'], ['requests'], ['messages', keyed('down')]]) {
        const { json } = await gateway.post(`main/${route}`, 'refused', options)
        t.match(json, { statusCode: 503, code: 'unreachable', message: /(Not sent|nothing was sent)/ }, route)
        t.match(json.message, 'NATS')
      }
      t.equal((await gateway.status()).state, 'unreachable')
    }
    await nats.start()
    await untilWhole()
    await eventually(() => workers.begun('waiting').length > 0)
    workers.create('hold1')
    t.match((await settled(b)).ledger.stdin, { sent: 2, delivered: 2 })
    t.same([workers.begun('waiting'), workers.begun('refused')], [['b'], []])
  })

  await t.test('while it is silent a send may have been stored, and its key makes a retry safe', async (t) => {
    nats.child.kill('SIGSTOP')
    const answers = await Promise.all([a.post('main/messages', 'doubt'), a.post('main/messages', 'once', keyed('k'))])
    nats.child.kill('SIGCONT')
    t.match(answers[0].json, { statusCode: 503, message: /^It may have been stored.*Idempotency-Key/ })
    t.match(answers[1].json, { statusCode: 503, message: /^Not sent/ }, 'only its key was on its way')
    await untilWhole()
    t.equal((await b.post('main/messages?wait=delivered', 'once', keyed('k'))).status, 200)
    await settled(a)
    t.equal(workers.begun('once').length, 1)
  })

  await t.test('when it comes back with an empty store, that is logged and the pool begins anew', async (t) => {
    const before = await a.status()
    const waiting = a.post('main/messages?wait=delivered&timeout=50s', 'hold2\nhold3\nlost')
    await eventually(() => workers.begun('hold2').length + workers.begun('hold3').length === 2)
    await a.until(({ ledger }) => ledger.stdin.pending === 3)
    await nats.kill()
    await nats.start('empty')
    for (const { log } of [a, b]) t.match(await log.find((line) => line.includes('NATS has lost the pool')), '"error"')
    await untilWhole()
    // These take the numbers that the messages in the replicas had.
    const fresh = Array.from({ length: before.ledger.stdin.sent + 3 }, (_, index) => `fresh${index}`)
    t.equal((await b.post('main/messages', fresh.join('\n'))).status, 202)
    for (const hold of ['hold2', 'hold3']) workers.create(hold)
    const after = await settled(a)
    t.same(after.ledger.stdin, { sent: fresh.length, delivered: fresh.length, pending: 0, dropped: 0 })
    t.ok(fresh.every((job) => workers.begun(job).length === 1))
    t.not(after.idempotency.epoch, before.idempotency.epoch)
    const events = await b.events((all) => all.filter(({ text }) => text?.includes('fresh')).length === fresh.length)
    t.same(
      events.filter(({ seq }, index) => seq !== index + 1),
      [],
    )
    t.equal((await waiting).json.code, 'dropped', 'who waited is not told that it was delivered')
  })
})

t.test("a pool that begins anew does not take over the old log's last number", needsNats(), async (t) => {
  const nats = await startNats(t)
  const processes = { main: workersIn(t).on('a') }
  const first = await startGateway(t, nats, 'a', processes)
  await settled(first)
  await first.post('main/stop')
  await first.events((events) => events.some(({ state }) => state === 'stopped'))
  await nats.kill()
  await nats.start('empty')
  await first.log.find((line) => line.includes('NATS has lost the pool'))
  t.equal(await first.stop(), 0)
  const second = await startGateway(t, nats, 'a', processes)
  await settled(second)
  t.match(await second.events((events) => events.length > 0), [{ type: 'state', seq: 1 }])
})

t.test('a message whose number was once that of a dead letter becomes one too', needsNats(), async (t) => {
  const nats = await startNats(t)
  const a = await startGateway(t, nats, 'a', { main: workersIn(t).on('a') })
  await eventually(async () => (await a.post('main/requests', 'first')).status === 200)
  const client = await connect({ servers: nats.url, reconnect: false })
  t.teardown(() => client.close())
  await jetstream(client).publish('linegate.default.dead.main.2', 'bad, and from before the loss')
  await a.post('main/messages', 'bad')
  await settled(a)
  t.same(
    (await a.get('main/dead-letters')).json.deadLetters.map(({ text }) => text),
    ['bad, and from before the loss', 'bad'],
  )
})

t.test('past max_file_store a send is refused with the remedy, until the limit is lifted', needsNats(), async (t) => {
  const nats = await startNats(t, 'jetstream { max_file_store: 40MB }')
  const workers = workersIn(t)
  const main = workers.on('a', { stdin: { queue: '64MiB' } })
  const a = await startGateway(t, nats, 'a', { main }, IMPATIENT)
  await a.log.find((line) => /cannot set up the pool.*max_file_store/.test(line))
  await untilReady(a, 503)
  t.match((await a.post('main/messages', 'refused')).json, { statusCode: 503, message: /^Not sent.*max_file_store/ })

  await nats.kill()
  nats.settings = ''
  await nats.start()
  await untilReady(a)
  t.equal((await a.post('main/requests', 'taken')).text, 'a taken\n')
  t.match((await settled(a)).ledger.stdin, { sent: 1, delivered: 1 })
})

t.test(
  "a gateway starts, and says why it has not joined, while NATS refuses the pool's record",
  needsNats(),
  async (t) => {
    const nats = await startNats(t)
    const workers = workersIn(t)
    const first = await startGateway(t, nats, 'a', { main: workers.on('a') })
    await settled(first)
    await first.stop()
    // On its way, each write of the record comes to expect another revision.
    const revision = /(HPUB \S+\.pool\.main .*?Subject-Sequence: \d*?)(\d)\r/gs
    const cable = await startCable(t, nats, (text) => text.replace(revision, (_, head, last) => `${head}${last ^ 1}\r`))
    const second = await startGateway(t, cable, 'b', { main: workers.on('b') })
    t.match(await second.log.find((line) => line.includes('cannot set up the pool')), 'refused 100 writes in a row')
  },
)
