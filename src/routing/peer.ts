import type { Account, Ledger } from '../core/ledger.js'
import type { DeadLetterReason } from '../core/wire.js'
import type { Handling, InputBatch } from '../input/batch.js'
import type { Messages } from '../lines/messages.js'

export const GATEWAY = 'gateway'
export const EVERYONE = '*'

/** Where envelopes come from. */
export interface Sender {
  /** The address that stands in for a missing `src`. */
  readonly address: string
  /** The process that its dead letters count as; `gateway` for a client. */
  readonly process: string
  readonly account: Account<DeadLetterReason>
  /** Bytes of its envelopes that are waiting for an address or for room. */
  heldBytes: number
  /** Stops taking its envelopes while too many wait. A sender without this has the surplus refused. */
  setPaused?(paused: boolean): void
}

/** Where envelopes go. */
export interface Mailbox {
  readonly process: string
  /** Where requests to it are counted. */
  readonly ledger?: Ledger
  /** The most that it could ever take at once, and what it could take now, in bytes. */
  readonly capacity: number
  readonly room: number
  /** The present run, or the socket, can still be written to. */
  readonly isOpen: boolean
  /** Whether it is accepting, for this run or the next. This starts a process that starts on demand. */
  ensureAccepting(): boolean
  hasRoomFor(bytes: number): boolean
  /** Calls `watcher` once, when there may be more room or it may have stopped accepting. */
  onRoom(watcher: () => void): void
  put(messages: Messages, handling: Handling): InputBatch
  /** With storage: settles once all that has been put is on disk, and rejects if that has been dropped instead. */
  saved?(): Promise<void> | undefined
  /** Takes a batch back if none of it has been written. */
  withdraw(batch: InputBatch): boolean
  /** All that it has been given and has not yet delivered, freshly measured. */
  undelivered(): Iterable<InputBatch>
}

/** What a client's token allows it. A process has no such limits. */
export interface Reach {
  mayReach(process: string): boolean
}

/** A routed process, or a client's socket: it both sends and receives. */
export interface Peer extends Sender, Mailbox, Reach {
  readonly canShutdown: boolean
  /** Returns whether an `init_ok` was awaited. */
  initAnswered(): boolean
  /** Its own address has gone to an owner on another gateway. */
  evicted?(): void
}
