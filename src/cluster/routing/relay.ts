import type { Exchange } from '../../child/protocol.js'
import type { Account } from '../../core/ledger.js'
import type { DeadLetterReason } from '../../core/wire.js'
import type { Idempotency } from '../../input/idempotency.js'
import { type Messages, sliceMessages } from '../../lines/messages.js'
import type { Delivery, Failure, Relay } from '../../routing/delivery.js'
import type { Arena } from '../../util/arena.js'
import { keysUnknownTo } from '../link/idempotency.js'
import { type PeerGateway, REJOIN_MS } from '../link/peer.js'

export interface Destination {
  gateway: PeerGateway
  owner: string
  /** The size of the owner's queue. */
  queue: number
  /** The gateway knows idempotency keys. */
  keepsKeys: boolean
}

/** Each costs memory besides its bytes, so their number has a bound too. */
const MOST_TRANSFERS = 100_000

interface Transfer {
  delivery: Delivery
  messages: Messages
  delivered: number
}

/** Envelopes on their way to one address on another gateway. Each stays pending here until its fate is known. */
export class AddressRelay implements Relay {
  readonly isOpen = true
  private readonly transfers = new Set<Transfer>()
  private bytes = 0
  private watchers: (() => void)[] = []

  constructor(
    private readonly address: string,
    public destination: Destination,
    private readonly arena: Arena,
  ) {}

  get process(): string {
    return this.destination.owner
  }

  get capacity(): number {
    return this.destination.queue
  }

  /** None while the gateway is out of reach: what waits in the dispatcher is certain not to have arrived. */
  get room(): number {
    const isFull = this.transfers.size >= MOST_TRANSFERS || !this.destination.gateway.hasRoom
    return this.absence || isFull ? 0 : this.capacity - this.bytes
  }

  get absence(): string | undefined {
    return this.destination.gateway.absence
  }

  get extraHold(): number {
    return this.absence ? REJOIN_MS : 0
  }

  get isGone(): boolean {
    return this.destination.gateway.isGone
  }

  get isIdle(): boolean {
    return this.transfers.size === 0
  }

  /** Only the owner's gateway knows, and it answers for each delivery. */
  ensureAccepting(): boolean {
    return true
  }

  hasRoomFor(bytes: number): boolean {
    return bytes <= this.room
  }

  onRoom(watcher: () => void): void {
    this.watchers.push(watcher)
  }

  announceRoom(): void {
    for (const watcher of this.watchers.splice(0)) queueMicrotask(watcher)
  }

  pendingOf(account: Account<DeadLetterReason>): number {
    let pending = 0
    for (const { delivery, messages, delivered } of this.transfers) {
      if (delivery.sender.account === account) pending += messages.ends.length - delivered
    }
    return pending
  }

  forward(delivery: Delivery, { bytes, ends }: Messages): void {
    const transfer = { delivery, messages: { bytes: this.arena.keep(bytes), ends }, delivered: 0 }
    const { watcher } = delivery.options
    this.transfers.add(transfer)
    this.bytes += bytes.length
    const args = { address: this.address, count: ends.length, isWatched: watcher !== undefined }
    this.destination.gateway.call('ship', args, transfer.messages.bytes, {
      giveUpAfter: 'linked',
      progress: (count) => {
        transfer.delivered += count
        if (count === 0) watcher?.handedOver()
        else delivery.delivered(count)
      },
      done: ({ value: failure }) => this.settle(transfer, failure),
      failed: () => {
        const cause = this.absence ?? 'the link between the two gateways broke'
        const detail = `no receipt came from "${this.address}": ${cause}`
        this.settle(transfer, { reason: 'exited', detail, unreachable: true, mayHaveArrived: true })
      },
    })
  }

  async tell({ bytes, ends }: Messages, awaitFor: number | undefined, idempotency: Idempotency): Promise<number> {
    const { gateway, keepsKeys } = this.destination
    if (!keepsKeys) throw keysUnknownTo(this.address)
    const args = { address: this.address, count: ends.length, awaitFor, idempotency }
    return (await gateway.ask('tell', args, bytes)).value
  }

  ask(body: Buffer, timeout: number, idempotency?: Idempotency): Exchange {
    if (idempotency && !this.destination.keepsKeys) throw keysUnknownTo(this.address)
    const hangUp = new AbortController()
    const answer = this.destination.gateway.ask(
      'ask',
      { address: this.address, timeout, idempotency },
      body,
      hangUp.signal,
    )
    return { reply: answer.then((result) => result.body), abandon: () => hangUp.abort() }
  }

  private settle(transfer: Transfer, failure: Failure | undefined): void {
    const { delivery, messages, delivered } = transfer
    this.transfers.delete(transfer)
    this.bytes -= messages.bytes.length
    if (failure) delivery.fail(sliceMessages(messages, delivered), failure)
    else delivery.delivered(messages.ends.length - delivered)
    this.announceRoom()
  }
}
