import t from 'tap'
import { needsNats } from '../support/nats.js'
import { ClusterPool } from './cluster-pool.js'
import { auditClusterPool, repeatsIn } from './cluster-pool-audit.js'

const seed = Number(process.env.SEED ?? 1)

// Most of the time goes on waiting for elections and redeliveries.
t.jobs = 2
for (const servers of [1, 3]) {
  t.test(
    `a pool across gateways accounts for every job under faults, on ${servers} NATS, seed ${seed}`,
    needsNats(),
    async (t) => {
      const pool = await ClusterPool.start(t, seed, servers)
      t.equal(
        pool.logged(/NATS before (2)\.10/) > 0,
        pool.isEarlyCluster,
        'it warns of an early cluster, and of no other',
      )
      await pool.round(2000)
      const outcome = await pool.settle()
      t.same([...pool.problems, ...auditClusterPool(outcome)].slice(0, 10), [])
      const { client, record, logs, deadLetters, status } = outcome
      t.ok(repeatsIn(record) > 0 && deadLetters.length > 0, 'it had repeats and dead letters to account for')

      await t.test('the audit notices', async (t) => {
        const found = (changes) => auditClusterPool({ ...outcome, ...changes }).join('\n')
        const job = client.accepted.find((text) => text.endsWith('quick'))
        const without = (entries) => entries.filter(({ text }) => text !== job)
        t.match(found({ record: without(record) }), 'neither handled nor a dead letter')
        t.match(found({ logs: logs.map(without) }), 'is not in the log')
        t.match(found({ logs: [logs[0], without(logs[1])] }), 'different logs')
        t.match(
          found({ client: { ...client, accepted: client.accepted.filter((text) => text !== job) } }),
          'not to be sent',
        )
        t.match(found({ status: { ...status, redelivered: 0 } }), 'exceed redelivered')
        t.match(found({ deadLetters: deadLetters.slice(1) }), 'disagrees')
      })
    },
  )
}
