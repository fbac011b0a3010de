import { Registry } from 'prom-client'
import type { Reach } from '../../src/routing/peer.js'
import type { Storage } from '../../src/storage/storage.js'
import { CountedHistogram } from './histogram.js'
import { type Metric, register, type Tree } from './metric.js'

/** The metrics that only a gateway with storage has. */
export async function readStorageMetrics(storage: Storage, reach: Reach): Promise<Registry> {
  const { bytes, freeBytes } = await storage.diskUsage()
  const registry = new Registry()
  const byProcess = (counts: [string, number][]): Tree =>
    Object.fromEntries(counts.filter(([name]) => reach.mayReach(name)))
  const unstored = byProcess([...storage.logs.open].map(([name, { skipped }]) => [name, skipped]))
  const unclaimed = byProcess(storage.unclaimed.map(({ name, pending, deadLetters }) => [name, pending + deadLetters]))
  const metrics: Metric[] = [
    ['bytes', "The size of the storage folder's files.", [], bytes],
    ['free_bytes', 'Free space on the disk of the storage folder.', [], freeBytes],
    ['up', '1 while storage works.', [], Number(!storage.unready)],
    ['errors_total', 'Writes and reads that failed.', [], storage.database.errors],
    [
      'unstored_events_total',
      'Events of output that were given up before the disk had taken them.',
      ['process'],
      unstored,
    ],
    [
      'unclaimed_messages',
      'Pending messages and dead letters of a process that no longer uses storage.',
      ['process'],
      unclaimed,
    ],
  ]
  register(registry, metrics, 'storage_')
  const syncs = new CountedHistogram('linegate_storage_sync_seconds', 'Time to write and sync a transaction.', [
    registry,
  ])
  syncs.load({}, storage.database.syncs)
  return registry
}
