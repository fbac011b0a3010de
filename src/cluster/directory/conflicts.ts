import { setTimeout as pause } from 'node:timers/promises'
import type { Config } from '../../config/schema.js'
import { GatewayError } from '../../core/errors.js'
import { RETRY_MS } from '../nats/dial.js'
import type { Claims, OtherOwner } from './claims.js'
import type { Directory } from './directory.js'
import { LEASE_MS, RENEW_MS } from './leases.js'
import type { Holding } from './records.js'

/** Throws if a configuration names a process or an address that another live gateway has. */
export async function checkConflicts(directory: Directory, { processes }: Config): Promise<void> {
  const routed = [...processes].filter(([, { protocol }]) => protocol === 'routed')
  const addresses = routed.flatMap(([name, config]) => [name, ...config.addresses])
  const conflicts = await Promise.all([
    ...[...processes.keys()].map((name) => conflictOver('process', name, directory.processes, directory)),
    ...addresses.map((address) => conflictOver('address', address, directory.addresses, directory)),
  ])
  const found = conflicts.filter(Boolean)
  if (found.length > 0) throw new GatewayError('bad_config', found.join('\n'))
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
