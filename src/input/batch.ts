import type { StdinDropReason } from '../core/wire.js'
import { type Messages, NO_MESSAGES } from '../lines/messages.js'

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
  /** Nothing behind it is written until the queue is released. */
  barrier?: boolean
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
  writtenBytes = 0
  readBytes = 0
  readMessages = 0
  /** Its neighbours in the queue. */
  previous: InputBatch | undefined
  next: InputBatch | undefined
  queued = false

  constructor(
    messages: Messages = NO_MESSAGES,
    public handling: Handling = PLAIN,
  ) {
    this.bytes = messages.bytes
    this.ends = messages.ends
  }

  get pending(): number {
    return this.ends.length - this.readMessages
  }
}
