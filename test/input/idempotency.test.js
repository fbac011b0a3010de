// The bounds of a process's idempotency keys.
import t from 'tap'
import { IdempotencyKeys } from '../../dist/src/input/idempotency.js'

const MIB = 1024 * 1024
const use = (keys, key, listener) => keys.use({ caller: 'one', key: String(key) }, 'digest', listener)
const reply = (bytes) => ({ type: 'reply', latin1: 'x'.repeat(bytes) })
function outcomeOf(keys, key) {
  let heard
  use(keys, key, (outcome) => {
    heard = outcome
  })
  return heard
}

t.test('past 100,000 keys the oldest goes, and is counted', async (t) => {
  const keys = new IdempotencyKeys()
  for (let key = 0; key <= 100_000; key++) use(keys, key).finish(reply(1))
  t.same(keys.counts, { keys: 100_000, bytes: 100_000, replays: 0, evicted: { keys: 1, replies: 0 } })
  t.notOk(use(keys, 1), 'the second is a repeat')
  t.ok(use(keys, 0), 'the first is new again')
})

t.test('past 64 MiB a key loses its reply, and still stops a repeat', async (t) => {
  const keys = new IdempotencyKeys()
  for (const key of ['a', 'b', 'c']) use(keys, key).finish(reply(30 * MIB))
  use(keys, 'huge').finish(reply(65 * MIB))
  t.same(keys.counts, { keys: 4, bytes: 60 * MIB, replays: 0, evicted: { keys: 0, replies: 2 } })
  const types = ['a', 'b', 'c', 'huge'].map((key) => outcomeOf(keys, key).type)
  t.same(types, ['evicted', 'reply', 'reply', 'evicted'])
})

t.test('a key lasts 24 hours', async (t) => {
  let now = Date.now()
  t.capture(Date, 'now', () => now)
  const keys = new IdempotencyKeys()
  use(keys, 'a').finish(reply(5))
  now += 24 * 3600_000 - 1
  t.same(outcomeOf(keys, 'a'), reply(5))
  now++
  t.same(keys.counts, { keys: 0, bytes: 0, replays: 1, evicted: { keys: 0, replies: 0 } })
  t.ok(use(keys, 'a'))
})

t.test('waiting repeats have a bound, and all hear the answer', async (t) => {
  const keys = new IdempotencyKeys()
  const first = use(keys, 'a')
  let heard = 0
  for (let count = 0; count < 10_000; count++) use(keys, 'a', () => heard++)
  t.throws(() => use(keys, 'a', () => heard++), { code: 'queue_full' })
  first.finish({ type: 'delivered' })
  t.equal(heard, 10_000)
  use(keys, 'b')
  t.doesNotThrow(() => use(keys, 'b', () => {}))
})
