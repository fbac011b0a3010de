import type { Account } from '../core/ledger.js'
import type { AddressEntry, DeadLetter, DeadLetterReason } from '../core/wire.js'
import type { Messages } from '../lines/messages.js'
import type { Exchange } from '../process/process.js'
import type { Delivery } from './delivery.js'
import type { Mailbox } from './peer.js'

/** The way to an address whose owner is on another gateway. */
export interface Relay extends Omit<Mailbox, 'put' | 'withdraw' | 'undelivered' | 'requests'> {
  /** Why nothing can be sent that way now, if that is so. */
  readonly absence: string | undefined
  /** The owner's gateway is known to be gone, as opposed to out of sight while NATS is down. */
  readonly isGone: boolean
  /** Added to the hold, since an outage is over a moment before the gateways have found each other again. */
  readonly extraHold: number
  forward(delivery: Delivery, messages: Messages): void
  /** Has the owner's gateway make a REST caller's request, since the reply to `gateway` will turn up there. */
  ask(body: Buffer, timeout: number): Exchange
}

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
