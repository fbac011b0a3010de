import { Counter, Gauge, Registry } from 'prom-client'
import type { Reach } from '../../src/routing/peer.js'
import type { Storage } from '../../src/storage/storage.js'
import { CountedHistogram } from './histogram.js'

/** The metrics that only a gateway with storage has. */
export async function readStorageMetrics(storage: Storage, reach: Reach): Promise<Registry> {
  const { bytes, freeBytes } = await storage.diskUsage()
  const registry = new Registry()
  const registers = [registry]
  const options = (name: string, help: string) => ({ name: `linegate_storage_${name}`, help, registers })
  new Gauge(options('bytes', "The size of the storage folder's files.")).set(bytes)
  new Gauge(options('free_bytes', 'Free space on the disk of the storage folder.')).set(freeBytes)
  new Gauge(options('up', '1 while storage works.')).set(Number(!storage.unready))
  new Counter(options('errors_total', 'Writes and reads that failed.')).inc(storage.database.errors)
  const unstored = new Counter({
    ...options('unstored_events_total', 'Events of output that were given up before the disk had taken them.'),
    labelNames: ['process'],
  })
  for (const [name, log] of storage.logs.open) if (reach.mayReach(name)) unstored.inc({ process: name }, log.skipped)
  const help = 'Pending messages and dead letters of a process that no longer uses storage.'
  const unclaimed = new Gauge({ ...options('unclaimed_messages', help), labelNames: ['process'] })
  for (const { name, pending, deadLetters } of storage.unclaimed) {
    if (reach.mayReach(name)) unclaimed.set({ process: name }, pending + deadLetters)
  }
  const syncs = new CountedHistogram(
    'linegate_storage_sync_seconds',
    'Time to write and sync a transaction.',
    registers,
  )
  syncs.load({}, storage.database.syncs)
  return registry
}
