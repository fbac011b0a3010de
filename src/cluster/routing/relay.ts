import type { Account } from '../../ledger.js'
import { type Messages, sliceMessages } from '../../lines/messages.js'
import type { Exchange } from '../../process/process.js'
import type { Relay } from '../../routing/elsewhere.js'
import type { Failure, Shipment } from '../../routing/shipment.js'
import type { Arena } from '../../util/arena.js'
import type { DeadLetterReason } from '../../wire.js'
import { type Neighbour, REJOIN_MS } from '../link/neighbour.js'

export interface Destination {
  gateway: Neighbour
  owner: string
  /** The size of the owner's queue. */
  queue: number
}

/** Each costs memory besides its bytes, so their number has a bound too. */
const MOST_CROSSINGS = 100_000

interface Crossing {
  shipment: Shipment
  messages: Messages
  delivered: number
}

/** Envelopes on their way to one address on another gateway. Each stays pending here until its fate is known. */
export class AddressRelay implements Relay {
  readonly isOpen = true
  private readonly crossings = new Set<Crossing>()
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

  /** None while the gateway is out of reach: what waits in the post is certain not to have arrived. */
  get room(): number {
    const isFull = this.crossings.size >= MOST_CROSSINGS || !this.destination.gateway.hasRoom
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
    return this.crossings.size === 0
  }

  /** Only the owner's gateway knows, and it answers for each shipment. */
  summon(): boolean {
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
    for (const { shipment, messages, delivered } of this.crossings) {
      if (shipment.sender.account === account) pending += messages.ends.length - delivered
    }
    return pending
  }

  ship(shipment: Shipment, { bytes, ends }: Messages): void {
    const crossing = { shipment, messages: { bytes: this.arena.keep(bytes), ends }, delivered: 0 }
    const { watcher } = shipment.options
    this.crossings.add(crossing)
    this.bytes += bytes.length
    const args = { address: this.address, count: ends.length, isWatched: watcher !== undefined }
    this.destination.gateway.call('ship', args, crossing.messages.bytes, {
      patience: 'linked',
      progress: (count) => {
        crossing.delivered += count
        if (count === 0) watcher?.handedOver()
        else shipment.delivered(count)
      },
      done: ({ value: failure }) => this.settle(crossing, failure),
      failed: () => {
        const cause = this.absence ?? 'the link between the two gateways broke'
        const detail = `no receipt came from "${this.address}": ${cause}`
        this.settle(crossing, { reason: 'exited', detail, unreachable: true, mayHaveArrived: true })
      },
    })
  }

  ask(body: Buffer, timeout: number): Exchange {
    const hangUp = new AbortController()
    const answer = this.destination.gateway.ask('ask', { address: this.address, timeout }, body, hangUp.signal)
    return { reply: answer.then((result) => result.body), abandon: () => hangUp.abort() }
  }

  private settle(crossing: Crossing, failure: Failure | undefined): void {
    const { shipment, messages, delivered } = crossing
    this.crossings.delete(crossing)
    this.bytes -= messages.bytes.length
    if (failure) shipment.fail(sliceMessages(messages, delivered), failure)
    else shipment.delivered(messages.ends.length - delivered)
    this.announceRoom()
  }
}
