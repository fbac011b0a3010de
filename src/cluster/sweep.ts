import type { Directory } from './directory/directory.js'
import type { Kind } from './directory/records.js'
import { deleteOutput } from './output/stream.js'

/** Long enough for every watch to have seen a deletion. */
const LINGER_MS = 60_000

/** Removes what gateways that are gone have left behind. Each forgets it; the one with the least id deletes it. */
export async function sweep({ id, table, leases, connection }: Directory): Promise<void> {
  const isSweeper = leases.others.every((other) => id < other)
  const { age } = connection.config.retention
  const linger = Math.min(LINGER_MS, age)
  for (const kind of Object.keys(table.rows) as Kind[]) {
    for (const [name, row] of table.rows[kind]) {
      if (row.record || row.fault || leases.now - row.time < LINGER_MS) continue
      table.forget(kind, name)
      if (isSweeper) await table.purge(kind, name, row.revision)
    }
  }
  if (!isSweeper) return
  const goneFor = (gateway: string): number =>
    gateway === id || leases.isAlive(gateway) ? 0 : leases.now - (table.rows.lease.get(gateway)?.time ?? 0)
  const needed = new Set<string>()
  for (const kind of ['process', 'address'] as const) {
    for (const [name, { record, revision }] of table.rows[kind]) {
      if (!record) continue
      needed.add(record.gateway)
      if (goneFor(record.gateway) <= ('registered' in record && record.registered ? linger : age)) continue
      await table.delete(kind, name, revision)
      if (kind === 'process' && !(await table.fetch(kind, name))?.record) await deleteOutput(connection, name)
    }
  }
  for (const [gateway, { record, revision }] of table.rows.lease) {
    if (record && !needed.has(gateway) && goneFor(gateway) > linger) await table.delete('lease', gateway, revision)
  }
}
