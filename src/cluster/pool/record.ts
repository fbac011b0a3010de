import type { ProcessConfig } from '../../config/schema.js'
import { SIZE } from '../../config/units.js'
import type { Directory } from '../directory/directory.js'
import type { Records } from '../directory/records.js'
import { requireFewTries } from '../nats/compare-and-set.js'

export type PoolRecord = Records['pool']

/** The settings that all gateways of a pool must agree on, by their keys. */
export function agreedSettings({ ack, stdin }: ProcessConfig): PoolRecord['settings'] {
  return {
    'ack.attempts': ack?.attempts as number,
    'ack.line': ack?.line?.toString() ?? null,
    'stdin.queue': stdin.queue,
  }
}

/** Changes a pool's record by compare-and-set, so `change` may be called again. With undefined it leaves the record. */
export async function updateRecord(
  { table, leases }: Directory,
  name: string,
  change: (record: PoolRecord | undefined) => Promise<PoolRecord | undefined> | PoolRecord | undefined,
): Promise<PoolRecord | undefined> {
  for (let tries = 1; ; tries++) {
    requireFewTries(tries)
    const row = await table.fetch('pool', name)
    if (row?.fault) throw row.fault
    const changed = await change(row?.record)
    if (!changed) return row?.record
    const record = { ...changed, time: leases.now }
    if (await table.write('pool', name, record, row?.revision ?? 0)) return record
  }
}

/** The ids of the members besides this gateway whose leases are good. */
export async function otherMembers(
  { id, leases, table }: Directory,
  record: PoolRecord | undefined,
): Promise<string[]> {
  const others = (record?.members ?? []).filter((member) => member !== id)
  // The watch may not have shown a newcomer's lease yet.
  await Promise.all(others.map((member) => leases.isAlive(member) || table.fetch('lease', member)))
  return others.filter((member) => leases.isAlive(member))
}

/** Says which key differs from the pool's, if another gateway is running the pool and one does. */
export async function conflictWith(
  directory: Directory,
  record: PoolRecord | undefined,
  name: string,
  config: ProcessConfig,
): Promise<string | undefined> {
  const [other] = await otherMembers(directory, record)
  if (!record || other === undefined) return undefined
  const who = `the gateway "${directory.table.rows.lease.get(other)?.record?.node}"`
  if (!config.pool) return `processes.${name}.pool: ${who} runs "${name}" as a pool; add pool: cluster, or rename it`
  const show = (key: string, value: unknown): string =>
    key === 'stdin.queue' ? SIZE.format(value as number) : JSON.stringify(value)
  const conflicts = Object.entries(agreedSettings(config)).flatMap(([key, ours]) => {
    const theirs = record.settings[key as keyof PoolRecord['settings']]
    const remedy = 'give all gateways of the pool the same, or stop the others first'
    const difference = `is ${show(key, ours)} here and ${show(key, theirs)} on ${who}`
    return ours === theirs ? [] : [`processes.${name}.${key}: ${difference}; ${remedy}`]
  })
  return conflicts.join('\n') || undefined
}
