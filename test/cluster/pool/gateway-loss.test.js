// A pool whose gateways die, freeze, lose NATS or stop. The cases share one wait for JetStream's redelivery.
import { setTimeout as pause } from 'node:timers/promises'
import { jetstreamManager } from '@nats-io/jetstream'
import { connect, millis } from '@nats-io/transport-node'
import t from 'tap'
import { needsNats, numbers, startCable, startGateway, startNats } from '../../support/nats.js'
import { workersIn } from '../../support/pools.js'
import { eventually } from '../../support/wait.js'

/** Longer than JetStream waits for an acknowledgement. The soak asks for a minute. */
const SLOW_MS = 1000 * Number(process.env.SLOW_SECONDS ?? 15)
const LAYOUT = {
  orphaned: ['killed', 'frozen', 'cut', 'a'],
  poisoned: ['killed', 'a'],
  asked: ['killed', 'a'],
  slow: ['a', 'b'],
  row: ['a', 'b'],
  busy: ['a', 'b'],
}
const SETTINGS = { orphaned: { ack: { attempts: 1 } }, busy: { replicas: 2, ack: { window: 4 } } }

t.test('a pool that loses gateways', needsNats(), async (t) => {
  const nats = await startNats(t)
  const cable = await startCable(t, nats)
  const workers = workersIn(t)
  const start = (node) => {
    const names = Object.keys(LAYOUT).filter((name) => LAYOUT[name].includes(node))
    const pools = Object.fromEntries(names.map((name) => [name, workers.on(node, SETTINGS[name])]))
    return startGateway(t, node === 'cut' ? cable : nats, node, pools)
  }
  const [a, b, killed, frozen, cut] = await Promise.all(['a', 'b', 'killed', 'frozen', 'cut'].map(start))
  for (const [name, { length }] of Object.entries(LAYOUT))
    await a.until(({ pool }) => pool?.nodes.length === length, name)
  const settled = (name) => a.until(({ ledger }) => ledger.stdin.pending === 0, name)
  const begin = async (name, holds) => {
    await a.post(`${name}/messages`, holds.join('\n'))
    await eventually(() => holds.every((hold) => workers.begun(hold).length === 1))
  }

  const [orphans, poisons] = [
    ['hold1', 'hold2', 'hold3', 'hold4'],
    ['holdbad1', 'holdbad2'],
  ]
  await Promise.all([begin('orphaned', orphans), begin('poisoned', poisons), begin('slow', ['hold-slow'])])
  const asks = ['hold-x', 'hold-y']
  const replies = Promise.all(asks.map((hold) => b.post('asked/requests?timeout=50s', hold)))
  await eventually(() => asks.every((hold) => workers.begun(hold).length === 1))
  const slowIsOver = pause(SLOW_MS)
  frozen.child.kill('SIGSTOP')
  cable.cut()
  const lostAt = performance.now()
  await killed.kill()
  for (const hold of [...orphans, ...poisons, ...asks]) workers.create(hold)

  await t.test('what they had not answered reaches another within 15 s, and costs no attempt', async (t) => {
    await eventually(() => orphans.every((hold) => workers.begun(hold).includes('a')))
    const seconds = (performance.now() - lostAt) / 1000
    // A loaded machine adds its own delays, so only the soak goes by the clock.
    if (process.env.SLOW_SECONDS) t.ok(seconds < 15, `after ${seconds.toFixed(1)} s`)
    const client = await connect({ servers: nats.url })
    const { config } = await (await jetstreamManager(client)).consumers.info('linegate_default_work_orphaned', 'pool')
    await client.close()
    t.ok(millis(config.ack_wait) <= 13_000, 'which leaves time for a pull that a frozen gateway had open')
    t.same(orphans.map((hold) => workers.begun(hold).join()).sort(), ['a', 'cut,a', 'frozen,a', 'killed,a'])
    const status = await settled('orphaned')
    t.match(status, { deadLetters: 0, ledger: { stdin: { sent: 4, delivered: 4, dropped: 0 } } })
    t.ok(status.redelivered >= 3)

    frozen.child.kill('SIGCONT')
    cable.mend()
    for (const gateway of [frozen, cut]) {
      const theirs = await gateway.until(
        ({ pool, state }) => pool.nodes.length === 3 && state === 'running',
        'orphaned',
      )
      t.same(theirs.ledger.stdin, status.ledger.stdin, 'their late answers change no count')
    }
    const holds = ['hold5', 'hold6', 'hold7']
    await begin('orphaned', holds)
    t.same(holds.flatMap(workers.begun).sort(), ['a', 'cut', 'frozen'], 'and they work again')
    holds.forEach(workers.create)
  })

  await t.test('a request whose gateway died is answered by another', async (t) => {
    t.same(
      (await replies).map(({ text }) => text),
      ['a hold-x\n', 'a hold-y\n'],
    )
    t.same(asks.map((hold) => workers.begun(hold).join()).sort(), ['a', 'killed,a'])
    t.match(await settled('asked'), { redelivered: 1, ledger: { stdin: { sent: 2, delivered: 2 } } })
  })

  await t.test('a bad message whose gateway died is one dead letter, after all its attempts', async (t) => {
    t.match(await settled('poisoned'), { deadLetters: 2, ledger: { stdin: { sent: 2, dropped: 2 } } })
    t.same(poisons.map((hold) => workers.begun(hold).join()).sort(), ['a,a,a', 'killed,a,a,a'])
    t.match((await b.get('poisoned/dead-letters')).json.deadLetters, [{ attempts: 3 }, { attempts: 3 }])
  })

  await t.test('a row of bad messages does not fail a pool that works', async (t) => {
    await begin('row', ['hold-a', 'hold-b'])
    for (const hold of ['hold-a', 'hold-b']) workers.create(hold)
    await settled('row')
    await a.post('row/messages', [...numbers(1, 12).map((number) => `bad${number}`), 'good'].join('\n'))
    t.match(await settled('row'), { deadLetters: 12, ledger: { stdin: { delivered: 3, dropped: 12 } } })
    await a.until(({ replicas }) => replicas.filter(({ state }) => state === 'running').length === 2, 'row')
  })

  await t.test(`a message that takes ${SLOW_MS / 1000} s is handled once`, async (t) => {
    await slowIsOver
    workers.create('hold-slow')
    t.match(await settled('slow'), { redelivered: 0, ledger: { stdin: { delivered: 1 } } })
    t.equal(workers.begun('hold-slow').length, 1)
  })

  await t.test('a SIGTERM under load repeats nothing', async (t) => {
    const jobs = []
    let hasStopped = false
    const feed = async () => {
      while (!hasStopped) {
        const batch = numbers(jobs.length, jobs.length + 29).map((number) => `job${number}`)
        jobs.push(...batch)
        const { status, text } = await a.post('busy/messages?wait=delivered&timeout=50s', batch.join('\n'))
        if (status !== 200) throw new Error(text)
      }
    }
    const stop = async () => {
      await eventually(() => workers.allBegun().some(([node, job]) => node === 'b' && job.startsWith('job')))
      t.equal(await b.stop(), 0)
      hasStopped = true
    }
    await Promise.all([feed(), feed(), stop()])
    await settled('busy')
    const begun = workers.allBegun().flatMap(([, job]) => (job.startsWith('job') ? job : []))
    t.same(begun.sort(), jobs.sort())
    t.same((await a.lines(jobs.length, 'busy')).map((line) => line.split(' ')[1]).sort(), jobs)
  })
})
