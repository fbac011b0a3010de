import t from 'tap'
import { PATHS } from '../support/runs.js'
import { auditPool, recordOf } from './pool-audit.js'
import { Pools } from './pools.js'

const seed = Number(process.env.SEED ?? 1)

t.test(
  `under faults every job of a pool is handled in its key's order or is a dead letter, seed ${seed}`,
  async (t) => {
    const pools = await Pools.start(t, seed)
    await pools.run(18)
    t.same((await pools.audit()).slice(0, 10), [])
    const statuses = await pools.statuses()
    for (const { name, redelivered, drops, ledger } of Object.values(statuses)) {
      t.ok(redelivered > 0 && drops.stdin.attempts > 0, `${name} felt the faults`)
      t.ok(ledger.stdin.delivered > 0, `${name} worked`)
    }

    await t.test('the audit notices', async (t) => {
      const [{ client }] = pools.lanes
      const record = recordOf(pools.gateway.folder, client.name)
      const status = statuses[client.name]
      const found = (entries, changes) => auditPool(entries, client, { ...status, ...changes }).join('\n')
      const dead = new Set(client.deadLetters.map(({ text }) => text))
      const job = record.find(({ step, key, text }) => step === 'ended' && key === 'a' && !dead.has(text))
      t.match(found(record.filter(({ text }) => text !== job.text)), 'neither handled nor a dead letter')
      t.match(found([...record, { ...job, step: 'began' }]), 'out of order')
      t.match(found([...record, { ...job, pid: '1' }]), 'two replicas')
      t.match(found(record, { redelivered: 0 }), 'exceed redelivered')
      t.match(found(record, { ledger: { stdin: { ...status.ledger.stdin, delivered: 0 } } }), 'disagrees')
    })
  },
)

t.test(`and so on the portable path, seed ${seed}`, async (t) => {
  const pools = await Pools.start(t, seed, PATHS[1][1])
  await pools.run(4)
  t.same((await pools.audit()).slice(0, 10), [])
})
