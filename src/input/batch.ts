import type { StdinDropReason } from '../core/wire.js'
import { type Messages, NO_MESSAGES, startOf } from '../lines/messages.js'

/** Tells a sender what became of its messages. Each is reported once, as delivered or as dropped. */
export interface Receipt {
  delivered(count: number): void
  dropped(messages: Messages, reason: StdinDropReason, mayHaveArrived?: boolean): void
}

export interface Handling {
  receipt?: Receipt
  /** Someone is waiting: the writer does not hold it, and the pipe is watched closely. */
  awaited?: boolean
  /** It never goes to another run. */
  once?: boolean
  /** Nothing behind it is written until it is released. */
  barrier?: boolean
  /** It is not written until the run waits for input, or until this time by `performance.now`. */
  holdUntil?: number
  /** For a batch without bytes that marks a spot: told whether the pipe has taken all that is ahead of it. */
  reached?: (taken: boolean) => void
  /** The run's input ends here. */
  closes?: boolean
}

const PLAIN: Handling = {}

/** Messages that were accepted together, on their way to a child. */
export class InputBatch {
  readonly acceptedAt = Date.now()
  bytes: Buffer
  readonly ends: ArrayLike<number>
  /** Messages from `from` and before `to` are pending. */
  from = 0
  to: number
  /** Offsets in `bytes`. */
  writtenBytes = 0
  readBytes = 0
  /** Its place in the order of acceptance. One that was given straight to a run has none. */
  order = 0
  list: BatchList | undefined
  previous: InputBatch | undefined
  next: InputBatch | undefined

  constructor(
    messages: Messages = NO_MESSAGES,
    readonly handling: Handling = PLAIN,
  ) {
    this.bytes = messages.bytes
    this.ends = messages.ends
    this.to = messages.ends.length
  }

  get pending(): number {
    return this.to - this.from
  }

  get queued(): boolean {
    return this.list !== undefined
  }

  get isMarker(): boolean {
    return this.ends.length === 0
  }

  get startByte(): number {
    return startOf(this, this.from)
  }

  get endByte(): number {
    return startOf(this, this.to)
  }
}

/** Batches in order. It is linked so that a withdrawn one leaves from the middle at once. */
export class BatchList {
  first: InputBatch | undefined
  private last: InputBatch | undefined
  length = 0
  /** How many have someone waiting for them. */
  awaited = 0

  /** With no `next`, it goes last. */
  insert(batch: InputBatch, next?: InputBatch): void {
    this.link(next ? next.previous : this.last, batch)
    this.link(batch, next)
    batch.list = this
    this.length++
    if (batch.handling.awaited) this.awaited++
  }

  remove(batch: InputBatch): void {
    this.link(batch.previous, batch.next)
    batch.previous = undefined
    batch.next = undefined
    batch.list = undefined
    this.length--
    if (batch.handling.awaited) this.awaited--
  }

  private link(previous: InputBatch | undefined, next: InputBatch | undefined): void {
    if (previous) previous.next = next
    else this.first = next
    if (next) next.previous = previous
    else this.last = previous
  }

  *[Symbol.iterator](): Generator<InputBatch> {
    for (let batch = this.first; batch; batch = batch.next) yield batch
  }
}
