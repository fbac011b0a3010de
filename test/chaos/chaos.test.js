import t from 'tap'
import { needs } from '../support/system.js'
import { audit } from './audit.js'
import { Chaos } from './chaos.js'

const seed = Number(process.env.SEED ?? 1)

t.test(`under faults every number arrives once and in order or is counted, seed ${seed}`, needs('gcc'), async (t) => {
  const chaos = await Chaos.start(t, seed)
  await chaos.run({ faults: 60, lines: 100_000 })
  const statuses = await chaos.finish()
  const check = () => audit(chaos.gateway.folder, chaos.lanes, statuses)
  t.same(chaos.problems.slice(0, 10), [])
  t.same(check().slice(0, 10), [])
  t.ok(statuses.vault.ledger.stdin.delivered > 0 && statuses.steady.drops.output.stalled > 0, 'the faults were felt')

  t.ok(
    chaos.lanes[0].witness.seen.some(({ partial }) => partial),
    'a run died inside a line',
  )

  await t.test('the audit notices a repeated line and a ledger that is one off', async (t) => {
    const { seen } = chaos.lanes[0].witness
    const seq = seen.findIndex((item, seq) => item > 0 && seen[seq + 1] > 0)
    seen[seq + 1] = seen[seq]
    statuses.left.ledger.stdin.delivered--
    statuses.left.ledger.stdin.dropped++
    statuses.right.ledger.routed.delivered++
    t.match(check().join('\n'), /steady: whether the output.*left: the stdin ledger.*right: the routed ledger/s)
  })
})
