import { auditClusterPool, repeatsIn } from './cluster-pool-audit.js'

/** Longer than JetStream waits for an acknowledgement. */
const LONGEST_FAULT_MS = 16_000

/** Runs `rounds` of faults, prints the figures, and returns every problem. */
export async function soakClusterPool(pool, rounds) {
  const name = `a pool on ${pool.servers.length} NATS servers`
  for (let round = 1; round <= rounds; round++) {
    await pool.round(round % 3 === 0 ? LONGEST_FAULT_MS : 3000)
    console.log(`${name}: ${pool.faults.length} faults, ${pool.client.accepted.length} jobs`)
  }
  const outcome = await pool.settle()
  const { client, record, status, deadLetters } = outcome
  console.table({
    'got 202': client.accepted.length,
    refused: client.refused.length,
    'in doubt': client.inDoubt.length,
    ...status.ledger.stdin,
    'stored twice': status.ledger.stdin.sent - new Set(record.map(({ text }) => text)).size,
    'dead letters': deadLetters.length,
    repeats: repeatsIn(record),
    redelivered: status.redelivered,
    'of which NATS may have forgotten': pool.logged(/forgotten its last (\d+)/),
    'acknowledged, and kept by NATS': pool.logged(/removed (\d+) acknowledged/),
    'writes that NATS kept refusing': pool.logged(/refused (\d+) writes in a row/),
  })
  return [...pool.problems, ...auditClusterPool(outcome)]
}
