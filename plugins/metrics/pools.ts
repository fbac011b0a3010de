import type { Cluster } from '../../src/cluster/cluster.js'
import type { Pool, PoolTotals } from '../../src/cluster/pool/pool.js'
import type { Reach } from '../../src/routing/peer.js'
import { type Metric, type ProcessMetric, perProcess, type Tree } from './metric.js'

/** A pool, with its totals if JetStream has just given them. */
export type PoolReading = [Pool, PoolTotals | undefined]

const TOTALS: ProcessMetric<PoolTotals>[] = [
  ['messages_sent_total', 'Messages that JetStream has stored.', [], ({ tally }) => tally.sent],
  ['messages_delivered_total', 'Messages that a replica has answered.', [], ({ tally }) => tally.delivered],
  ['messages_pending', 'Messages in the work queue.', [], ({ tally }) => tally.pending],
  ['messages_dropped_total', 'Messages that will never be answered.', ['reason'], ({ drops }) => ({ ...drops })],
  ['messages_redelivered_total', 'Messages handed out again.', [], ({ redelivered }) => redelivered],
  ['queue_bytes', 'Bytes in the work queue.', [], ({ pendingBytes }) => pendingBytes],
  ['dead_letters_kept', 'Messages that were given up on, and can be retried.', [], ({ deadLetters }) => deadLetters],
  ['dead_letters_evicted', 'Dead letters that newer ones pushed out.', [], (totals) => totals.deadLettersEvicted],
  ['idempotency_keys', 'Idempotency keys that are remembered.', [], ({ keys }) => keys],
  ['gateways', 'Gateways that run the pool.', [], ({ gateways }) => gateways],
]

/** A gateway's own counts of these would be untrue of a pool: what it gives up on goes back to JetStream. */
const ONLY_IN_TOTALS = new Set([
  'messages_redelivered_total',
  'dead_letters_kept',
  'dead_letters_evicted_total',
  'idempotency_keys',
  'idempotency_reply_bytes',
  'idempotency_evicted_total',
])

export function readPools(cluster: Cluster | undefined, reach: Reach): Promise<PoolReading[]> {
  const pools = [...(cluster?.registry.pools.all.values() ?? [])]
  const shown = pools.filter(({ name }) => reach.mayReach(name) && !cluster?.registry.owned.has(name))
  return Promise.all(shown.map(async (pool): Promise<PoolReading> => [pool, await pool.totals()]))
}

/** This gateway's share of a pool in a metric that all processes have. `own` is what its replicas have counted. */
export function poolShare(
  pool: Pool,
  metric: string,
  own: Tree | undefined,
  readers: Tree | undefined,
): Tree | undefined {
  if (ONLY_IN_TOTALS.has(metric)) return undefined
  if (metric === 'idempotency_replays_total') return pool.messages.replays
  if (metric !== 'buffered_bytes') return readers ?? own
  const buffers = { ...(own as Record<string, number>) }
  for (const [buffer, bytes] of Object.entries(readers as typeof buffers))
    buffers[buffer] = (buffers[buffer] ?? 0) + bytes
  return buffers
}

/** The metrics that only pools have, less their prefix. All but the last are the same on every gateway. */
export function poolMetrics(readings: PoolReading[]): Metric[] {
  if (readings.length === 0) return []
  const known = readings.flatMap(([{ name }, totals]) => (totals ? [[name, totals] as const] : []))
  const faults = readings.map(([{ name, member }]) => [name, Number(member?.fault !== undefined)])
  return [
    ...perProcess(TOTALS, known),
    ['fault', '1 while this gateway cannot work for the pool.', ['process'], Object.fromEntries(faults)],
  ]
}
