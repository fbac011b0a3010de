import type { Account } from '../core/ledger.js'
import type { AddressEntry, DeadLetter, DeadLetterReason } from '../core/wire.js'
import type { Relay } from './delivery.js'

/** What the router needs of the other gateways in a cluster. */
export interface RemoteRouter {
  relayTo(address: string): Relay | undefined
  /** Another gateway that is alive holds the address. */
  isTaken(address: string): boolean
  /** The address has gained or lost an owner on this gateway. */
  changed(address: string): void
  /** It has an owner here, but the cluster has yet to agree. */
  isContested(address: string): boolean
  /** Settles once the cluster has decided. If it was against this gateway, the address has lost its owner here. */
  decided(address: string): Promise<void>
  addresses(): AddressEntry[]
  routedProcesses(): { name: string; init: boolean }[]
  deadLetters(): Promise<DeadLetter[]>
  pendingOf(account: Account<DeadLetterReason>): number
  shutdown(cause: string): void
}
