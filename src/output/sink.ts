import type { Encoding } from './encodings.js'

/** Why a stream ends. `stalled` and `overrun` cut it short; the others come after its last line. */
export type Ending =
  'exited' | 'failed' | 'removed' | 'shutdown' | 'unreachable' | 'unstored' | 'refused' | 'stalled' | 'overrun'

/** A client's connection, as the engine sees it. */
export interface Sink {
  /** `done` comes later, with whether the operating system took it all. */
  write(chunks: Buffer[], done: (taken: boolean) => void): void
  /** Bytes that the peer has yet to take. Only a change in it means anything: the peer is reading. */
  backlog(): number
  /** `cause` says more than the ending's usual words. */
  end(ending: Ending, cause?: string): void
}

export interface SubscriberOptions {
  encoding: Encoding
  /** Undefined leaves it to the process. */
  slow: 'block' | 'skip' | undefined
  /** It has had its `hello`, from another log of the same events. */
  isGreeted?: boolean
}
