import type { Exchange } from '../child/protocol.js'
import type { DeadLetterReason, StdinDropReason } from '../core/wire.js'
import type { InputBatch, Receipt } from '../input/batch.js'
import type { Idempotency } from '../input/idempotency.js'
import type { Messages } from '../lines/messages.js'
import type { Mailbox, Reach, Sender } from './peer.js'

export interface Failure {
  reason: DeadLetterReason
  detail: string
  mayHaveArrived?: boolean
  /** No amount of waiting would make room for it. */
  isTooLarge?: boolean
  /** The cause is that the owner's gateway cannot be reached. */
  unreachable?: boolean
  /** The cause is that the owner's storage has failed. */
  isUnstored?: boolean
}

/** The way to an address whose owner is on another gateway. */
export interface Relay extends Omit<Mailbox, 'put' | 'withdraw' | 'undelivered' | 'ledger'> {
  /** Why nothing can be sent that way now, if that is so. */
  readonly absence: string | undefined
  /** The owner's gateway is known to be gone, as opposed to out of sight while NATS is down. */
  readonly isGone: boolean
  /** Added to the hold, since an outage is over a moment before the gateways have found each other again. */
  readonly extraHold: number
  forward(delivery: Delivery, messages: Messages): void
  /** Has the owner's gateway make a REST caller's request, since the reply to `gateway` will turn up there. */
  ask(body: Buffer, timeout: number, idempotency?: Idempotency): Exchange
  /** Has the owner's gateway send a REST caller's messages, since it keeps their key. Gives how many that was. */
  tell(bodies: Messages, awaitFor: number | undefined, idempotency: Idempotency): Promise<number>
}

/** Someone who waits to hear what becomes of a delivery. A watched delivery is never split. */
export interface Watcher {
  /** It has no place where it was handed over on another gateway. */
  handedOver(place?: { mailbox: Mailbox; batch: InputBatch }): void
  /** Takes the delivery's place on the way to another gateway. */
  relayed?(relay: Relay): void
  delivered(count: number): void
  failed(failure: Failure): void
  /** The gateway is stopping, and it stays pending on disk. */
  postponed?(): void
}

export interface DeliveryOptions {
  watcher?: Watcher
  reach?: Reach
  /** It is meant for the present run only. */
  once?: boolean
  /** The gateway's own answer or bounce. If its recipient has gone, that is not another dead letter. */
  isAnswer?: boolean
  /** It has come from another gateway, and goes on to no third. */
  isRelayed?: boolean
}

export type OnFailure = (delivery: Delivery, messages: Messages, failure: Failure) => void

/** Envelopes from one sender to one address. It is also the receipt for each part that it hands over. */
export class Delivery implements Receipt {
  readonly sentAt = Date.now()
  /** Its sender has given up on it. */
  cancelled = false

  constructor(
    readonly sender: Sender,
    readonly dest: string,
    /** What has not been handed over yet. */
    public messages: Messages,
    readonly options: DeliveryOptions,
    private readonly onFailure: OnFailure,
  ) {
    sender.account.sent += messages.ends.length
  }

  delivered(count: number): void {
    this.sender.account.deliver(count, this.sentAt)
    this.options.watcher?.delivered(count)
  }

  dropped(messages: Messages, reason: StdinDropReason, mayHaveArrived = false): void {
    const owner = `the owner of "${this.dest}"`
    this.fail(
      messages,
      reason === 'storage'
        ? { reason: 'queue_full', detail: `the storage of ${owner} has failed`, isUnstored: true }
        : { reason: 'exited', detail: `${owner} ended before it read this`, mayHaveArrived },
    )
  }

  postponed(): void {
    this.options.watcher?.postponed?.()
  }

  fail(messages: Messages, failure: Failure): void {
    this.sender.account.drop(messages.ends.length, failure.reason)
    if (this.cancelled) return
    this.options.watcher?.failed(failure)
    if (!this.options.isAnswer || failure.reason === 'queue_full') this.onFailure(this, messages, failure)
  }
}
