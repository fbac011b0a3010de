import type { ProcessStatus } from '../../core/wire.js'
import { LEASE_MS, type Leases } from '../directory/leases.js'
import type { Part, Report } from '../link/methods.js'

/** What other gateways have reported of their subscribers to a process that runs here. */
export class SubscriberReports {
  private readonly parts = new Map<string, Part>()
  /** By gateway: the first event that it has yet to read for a subscriber that may hold the child up. */
  private readonly holds = new Map<string, { next: number; at: number }>()
  /** The sum for gateways that are gone for good. */
  private readonly past = nothing()

  constructor(private readonly leases: Leases) {}

  /** The first event that must stay in history for them. */
  get needed(): number {
    let needed = Number.POSITIVE_INFINITY
    // Reports are repeated, so a hold that is not has lost whoever wanted it.
    for (const { next, at } of this.holds.values())
      if (performance.now() - at < LEASE_MS) needed = Math.min(needed, next)
    return needed
  }

  /** `stored` is where a gateway that has not begun to read will begin. */
  take(gateway: string, { isBlocking, next, part }: Report, stored: number): void {
    // Added to nothing, so that a malformed report fails here and not in somebody's status.
    this.parts.set(gateway, add(nothing(), part))
    if (isBlocking) this.holds.set(gateway, { next: next ?? stored, at: performance.now() })
    else this.holds.delete(gateway)
  }

  /** It cannot be reached, and so cannot hold the child up. */
  release(gateway: string): void {
    this.holds.delete(gateway)
  }

  forget(isForgotten: (gateway: string) => boolean): void {
    for (const [gateway, part] of this.parts) {
      if (!isForgotten(gateway)) continue
      add(this.past, disconnected(part))
      this.parts.delete(gateway)
      this.holds.delete(gateway)
    }
  }

  /** A status with the subscribers of all gateways in it. */
  addTo(status: ProcessStatus): ProcessStatus {
    const { subscribers, ledger, drops } = status
    const sum = add({ subscribers, output: ledger.output, drops: drops.output }, this.past)
    for (const [gateway, part] of this.parts) add(sum, this.leases.isAlive(gateway) ? part : disconnected(part))
    return { ...status, subscribers: sum.subscribers }
  }
}

function nothing(): Part {
  const output = { sent: 0, delivered: 0, pending: 0, dropped: 0 }
  return { subscribers: 0, output, drops: { overrun: 0, stalled: 0, disconnected: 0 } }
}

function add(sum: Part, part: Part): Part {
  sum.subscribers += part.subscribers
  for (const key of ['sent', 'delivered', 'pending', 'dropped'] as const) sum.output[key] += part.output[key]
  for (const key of ['overrun', 'stalled', 'disconnected'] as const) sum.drops[key] += part.drops[key]
  return sum
}

/** A gateway's subscribers go with it, and what was pending for them is dropped. */
function disconnected({ output, drops }: Part): Part {
  return {
    subscribers: 0,
    output: { ...output, pending: 0, dropped: output.dropped + output.pending },
    drops: { ...drops, disconnected: drops.disconnected + output.pending },
  }
}
