import { setTimeout as pause } from 'node:timers/promises'
import type { Config } from '../../config/schema.js'
import { RETRY_MS } from '../nats/dial.js'
import type { Claims, OtherOwner } from './claims.js'
import type { Directory } from './directory.js'
import { LEASE_MS, RENEW_MS } from './leases.js'
import type { Holding } from './records.js'

/** One message for each process or address of a configuration that another live gateway has. */
export async function nameConflicts(directory: Directory, { processes }: Config): Promise<string[]> {
  const routed = [...processes].filter(([, { protocol }]) => protocol === 'routed')
  const addresses = routed.flatMap(([name, config]) => [name, ...config.addresses])
  const conflicts = await Promise.all([
    ...[...processes].map(async ([name, { pool }]) => {
      const conflict = await conflictOver('process', name, directory.processes, directory)
      return conflict && pool ? `processes.${name}.pool: it is no pool elsewhere: ${conflict}` : conflict
    }),
    ...addresses.map((address) => conflictOver('address', address, directory.addresses, directory)),
  ])
  return conflicts.filter((conflict) => conflict !== undefined)
}

export function describeConflict(kind: Holding, name: string, { who }: OtherOwner): string {
  return `the ${kind} "${name}" already belongs to ${who}; names are cluster-wide, so rename it or stop the other`
}

/** An owner that does not answer may have just died, so its lease is waited out. */
async function conflictOver(
  kind: Holding,
  name: string,
  claims: Claims<Holding>,
  directory: Directory,
): Promise<string | undefined> {
  const deadline = performance.now() + LEASE_MS + 2 * RENEW_MS
  for (;;) {
    const other = await claims.otherOwnerOf(name)
    if (!other) return undefined
    const isThere = !other.gateway || (await directory.ping(other.gateway)) === 'here'
    if (isThere || performance.now() > deadline) return describeConflict(kind, name, other)
    await pause(RETRY_MS)
  }
}
