// Children that never read while they write, which is what deadlocks a plain router.
import t from 'tap'
import { serve } from '../support/gateway.js'
import { puppet, puppeteer } from './puppets.js'

const COUNT = 30_000
const HELD_LIMIT = 16 * 2 ** 20

/** Prints 30 MB of envelopes, and only then reads, checking that what comes is in order. */
const flooder = (dest, queue) => ({
  command: `read _; seq -f '{"dest":"${dest}","body":{"n":"%01000.0f"}}' ${COUNT}; echo sent
    awk -F'"' '$14 + 0 <= last { bad++ } { last = $14 + 0 } END { print NR, bad + 0 }'`,
  protocol: 'routed',
  stdin: { queue },
  stdout: { history: '64KiB' },
})

async function outcomeOf(gateway, name) {
  await gateway.post(`${name}/stdin/close`)
  await gateway.untilState('exited', name)
  const [read, outOfOrder] = (await gateway.get(`${name}/output?tail=1`)).json.events[0].text.split(' ').map(Number)
  return { read, outOfOrder }
}

const untilSettled = (gateway, name) =>
  gateway.until(({ ledger: { routed } }) => routed.sent === COUNT && routed.pending === 0, name)

t.test('with room enough, two that flood each other and one that floods itself lose nothing', async (t) => {
  const processes = { a: flooder('b', '32MiB'), b: flooder('a', '32MiB'), self: flooder('self', '20MiB') }
  const gateway = await serve(t, { routing: { hold: '5m' }, processes })
  const names = Object.keys(processes)
  await gateway.post('/v1/addresses/*/messages', {})
  for (const name of names) t.equal((await untilSettled(gateway, name)).ledger.routed.delivered, COUNT)
  for (const name of names) t.same(await outcomeOf(gateway, name), { read: COUNT, outOfOrder: 0 })
})

t.test('without it, the surplus becomes dead letters and both go on', async (t) => {
  const gateway = await serve(t, {
    routing: { hold: '300ms' },
    processes: { a: flooder('b', '1MiB'), b: flooder('a', '1MiB') },
  })
  await gateway.post('/v1/addresses/*/messages', {})
  const [a, b] = [await untilSettled(gateway, 'a'), await untilSettled(gateway, 'b')]
  t.ok(a.drops.routed.queue_full + b.drops.routed.queue_full > 0)
  t.same(await outcomeOf(gateway, 'b'), { read: COUNT - a.drops.routed.queue_full, outOfOrder: 0 })
  t.same(await outcomeOf(gateway, 'a'), { read: COUNT - b.drops.routed.queue_full, outOfOrder: 0 })
})

t.test('one that never reads holds a bounded amount, and no unrelated traffic', async (t) => {
  const deaf = { command: ['sleep', '600'], protocol: 'routed', restart: 'never', stdin: { queue: '1MiB' } }
  const gateway = await serve(t, {
    routing: { hold: '5m' },
    processes: { sender: flooder('deaf', '1MiB'), deaf, x: puppet(), y: puppet() },
  })
  const { say, find, allBalance } = puppeteer(gateway)
  await gateway.post('sender/messages', 'go')
  const { ledger } = await gateway.until(({ backpressure }) => backpressure, 'sender')
  t.ok(ledger.routed.pending * 1000 < HELD_LIMIT + 2 ** 20)
  await say('x', { dest: 'deaf', body: {} }, { dest: 'y', body: { type: 'unrelated' } })
  t.ok(await find('y', ({ type }) => type === 'unrelated'))
  t.ok(await allBalance())
  await gateway.post('deaf/signal', { signal: 'SIGKILL' })
  t.equal((await untilSettled(gateway, 'sender')).drops.routed.exited, COUNT)
})
