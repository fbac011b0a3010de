import { EventEmitter } from 'node:events'
import type { Table } from './table.js'

export const RENEW_MS = 1000
/** A gateway that has not renewed its lease for this long is taken for dead. */
export const LEASE_MS = 6000

/**
 * Which gateways are alive. Time is the NATS server's, and passes only as this gateway sees its own renewals come
 * back. So no two clocks are compared, and nobody expires while nobody can renew.
 */
export class Leases extends EventEmitter<{ changed: [gateway: string] }> {
  /** The time of this gateway's latest renewal. */
  now = 0
  private readonly alive = new Set<string>()
  /** When the latest outage ended. Those who were alive before it have a whole lease from then. */
  private graceFrom = 0
  private tickedAt = 0

  constructor(
    private readonly table: Table,
    private readonly self: string,
  ) {
    super()
    table.on('changed', (kind, gateway) => {
      if (kind !== 'lease') return
      if (gateway === self) this.tick()
      else this.judge(gateway)
    })
  }

  /** The others that are alive. */
  get others(): string[] {
    return [...this.alive]
  }

  /** What the NATS server's clock says now, as nearly as can be told. */
  get serverTime(): number {
    return this.now + performance.now() - this.tickedAt
  }

  isAlive(gateway: string): boolean {
    return this.alive.has(gateway)
  }

  private tick(): void {
    const time = this.table.rows.lease.get(this.self)?.time
    if (time === undefined) return
    if (this.now > 0 && Math.abs(time - this.now) > 2.5 * RENEW_MS) this.graceFrom = time
    this.now = time
    this.tickedAt = performance.now()
    for (const gateway of this.table.rows.lease.keys()) if (gateway !== this.self) this.judge(gateway)
  }

  private judge(gateway: string): void {
    const row = this.table.rows.lease.get(gateway)
    const wasAlive = this.alive.has(gateway)
    const since = Math.max(row?.time ?? 0, wasAlive ? this.graceFrom : 0)
    const isAlive = this.now > 0 && row?.record?.state === 'live' && this.now - since < LEASE_MS
    if (isAlive === wasAlive) return
    if (isAlive) this.alive.add(gateway)
    else this.alive.delete(gateway)
    this.emit('changed', gateway)
  }
}
