import type { AddressEntry } from '../core/wire.js'
import { nearest } from '../util/nearest.js'
import { Throttle } from '../util/throttle.js'
import type { DeliveryOptions } from './delivery.js'

/** A flood of misaddressed envelopes must not turn into a flood of searches. */
const SEARCHES_PER_SECOND = 100
const MOST_COMPARED = 1000

/** Says what a sender may have meant by an address that has no owner. It names nothing beyond the sender's reach. */
export class AddressHints {
  private readonly searches = new Throttle(SEARCHES_PER_SECOND, () => {})

  constructor(
    private readonly addresses: () => AddressEntry[],
    private readonly isUnrouted: (name: string) => boolean,
  ) {}

  /** A clause to end a sentence with, or nothing. */
  about(address: string, reach: DeliveryOptions['reach']): string {
    const mayReach = (process: string): boolean => reach?.mayReach(process) !== false
    if (this.isUnrouted(address) && mayReach(address)) {
      const remedy = `give it "protocol: routed", or use the routes under /v1/processes/${address}`
      return `; the process "${address}" is not routed, so it has no address: ${remedy}`
    }
    if (this.searches.admit(1) === 0) return ''
    const others = this.addresses().filter((entry) => entry.address !== address && mayReach(entry.owner))
    const likely = nearest(
      address,
      others.slice(0, MOST_COMPARED).map((entry) => entry.address),
    )
    return likely ? `; the nearest is "${likely}"` : ''
  }
}
