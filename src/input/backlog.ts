import type { InputBatch } from './batch.js'

/**
 * A place between the writer and the queue that outlives the gateway. It keeps all that it is given in order, and lets
 * messages into the queue once they are safe, no faster than the runs take them.
 */
export interface Backlog {
  /** Of all that it has yet to let into the queue. */
  readonly bytes: number
  /** How many batches it has in memory, and how many messages only on disk. */
  readonly length: number
  readonly messagesOnDisk: number
  /** No run may take from the queue now. */
  readonly isHolding: boolean
  /** Throws if it can keep nothing now. */
  check(): void
  add(batch: InputBatch): void
  /** Those that it has in memory. */
  batches(): Iterable<InputBatch>
  /** Only for a batch that is not stored. */
  remove(batch: InputBatch): void
  /** Settles once all that has been added so far is safe, and rejects if that has been dropped instead. */
  saved(): Promise<void>
  /** The same, after a change to the unfinished line or the dead letters. */
  save(): Promise<void>
  /** Messages have been taken, delivered or dropped. */
  changed(): void
  /** Messages that a run had read are back in the queue, and must not go out again before that is on record. */
  holdUntilSaved(): void
}
