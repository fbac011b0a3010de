import type { StdinDropReason } from '../core/wire.js'
import { type Messages, NO_MESSAGES, startOf } from '../lines/messages.js'
import type { Idempotency } from './idempotency.js'

/** Tells a sender what became of its messages. Each is reported once, as delivered or as dropped. */
export interface Receipt {
  delivered(count: number): void
  dropped(messages: Messages, reason: StdinDropReason, mayHaveArrived?: boolean): void
  /** They are being stored, from this number on. What is recorded now goes in the same transaction. */
  numbered?(first: number): void
  /** That transaction has been synced. */
  stored?(): void
  /** The gateway is stopping, and they stay pending on disk. */
  postponed?(): void
}

export interface Handling {
  receipt?: Receipt
  /** Someone is waiting: the writer does not hold it, and the pipe is watched closely. */
  awaited?: boolean
  /** Among replicas, batches with the same key go to one at a time, in order. */
  key?: string | undefined
  idempotency?: Idempotency | undefined
  /** Calls that the run owes a reply to, which weigh on it until its protocol takes them off. */
  calls?: number
  /** It is never split, and once a run has begun on it, it goes to no other. */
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

export interface Taker {
  openCalls: number
}

const PLAIN: Handling = {}

/** Messages that were accepted together, on their way to a child. */
export class InputBatch {
  acceptedAt = Date.now()
  bytes: Buffer
  ends: ArrayLike<number>
  /** Messages from `from` and before `to` are pending. */
  from = 0
  to: number
  /** Messages before `read` have been read by the present run, and those before `readBefore` by an earlier one. */
  read = 0
  readBefore = 0
  /** How many runs have failed on its first pending message. */
  attempts = 0
  /** It stays pending after it has been read. */
  owesAnswer = false
  /** Stands for the run that has taken it, also once it is delivered. */
  taker: Taker | undefined
  /** Some of it went to an earlier run. */
  private wasWritten = false
  /** Offsets in `bytes`. */
  writtenBytes = 0
  readBytes = 0
  /** Its place in the order of acceptance. One that was given straight to a run has none. */
  order = 0
  /** With storage: the number of the message at index 0, among all that its process has stored. */
  number: number | undefined
  list: BatchList | undefined
  previous: InputBatch | undefined
  next: InputBatch | undefined

  constructor(
    messages: Messages = NO_MESSAGES,
    public handling: Handling = PLAIN,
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

  /** False once it has left the queue with none of it written. */
  get mayHaveArrived(): boolean {
    return this.queued || this.writtenBytes > 0 || this.wasWritten
  }

  get isMarker(): boolean {
    return this.to === 0
  }

  /** It is meant for whoever is there now, so it is never stored. */
  get isTransient(): boolean {
    return this.isMarker || this.handling.once === true
  }

  get startByte(): number {
    return startOf(this, this.from)
  }

  get endByte(): number {
    return startOf(this, this.to)
  }

  /** Makes it ready for a run, from the start of its first pending message. */
  rewind(): void {
    this.wasWritten ||= this.writtenBytes > 0
    this.readBefore = Math.max(this.readBefore, this.read)
    this.read = this.from
    this.writtenBytes = this.startByte
    this.readBytes = this.startByte
    this.taker = undefined
  }

  /** Gives up its first `count` pending messages to a batch of their own. Only while no run has it. */
  splitOff(count: number): InputBatch {
    const part = new InputBatch(this, this.handling)
    part.acceptedAt = this.acceptedAt
    part.order = this.order
    part.number = this.number
    part.from = this.from
    part.to = this.from + count
    part.readBefore = this.readBefore
    part.attempts = this.attempts
    this.from = part.to
    this.attempts = 0
    part.rewind()
    this.rewind()
    return part
  }

  isBefore(other: InputBatch): boolean {
    return this.order < other.order || (this.order === other.order && this.from < other.from)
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

  insertInOrder(batch: InputBatch): void {
    let previous = this.first && batch.isBefore(this.first) ? undefined : this.last
    while (previous && batch.isBefore(previous)) previous = previous.previous
    this.insert(batch, previous ? previous.next : this.first)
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
