import type { RunEnd, StreamName } from '../core/wire.js'

/** Who a child runs as. */
export interface Account {
  /** As the configuration has it. */
  written: string
  uid: number
  gid: number
  /** All of its groups, `gid` included. */
  groups: number[]
  variables: { HOME: string; USER: string; LOGNAME: string }
}

export interface SpawnSpec {
  /** A list is run directly, a string through the shell. */
  command: string | string[]
  cwd: string
  env: Record<string, string>
  /** Null for the gateway's own. Its `variables` are the caller's to put in `env`. */
  user: Account | null
  /** Make stdout a raw pseudo-terminal. */
  tty: boolean
  /** Descendants that leave its process group are left alone. */
  keepsDetached?: boolean
}

export interface ChildEvents {
  /** `bytes` is valid only during the call. */
  data(stream: StreamName, bytes: Buffer): void
  /** The input has room again, or has broken. */
  writable(): void
  /** Something failed that does not end the run. */
  fault(error: unknown): void
  /** The last event: the child has ended, its descendants are killed and all of its output has been given to `data`. */
  ended(end: RunEnd, cpuSeconds: number): void
}

/**
 * What a child is doing about its input.
 * - `busy`: nobody waits for input, or there is output that the gateway has yet to read.
 * - `working`: it waits for input, but a thread is running or has a timer set.
 * - `listening`: it waits for input, and for other things too.
 * - `idle`: only input can wake it.
 */
export type Activity = 'busy' | 'working' | 'listening' | 'idle' | 'unknown'

export interface Reader {
  /** Looks at every thread of the child and its descendants. */
  activity(): Activity
  /** A quick look at the thread that `activity` last found waiting. False proves nothing. */
  waitsAgain(): boolean
}

export interface ChildInput {
  /** Absent where the gateway cannot look at its children. */
  readonly reader?: Reader
  /** The reading end is closed. */
  readonly broken: boolean
  /** Returns how many bytes the pipe took. If that is not all, `writable` follows. */
  write(chunks: Buffer[], length: number): number
  /** How many of the bytes taken the child has not read. It stays true after `close`, and during `ended`. */
  unread(): number
  close(): void
  /** Makes the pipe as small as it can be, so that `awaitEmpty` can have `writable` follow once it is empty. */
  shrink?(): void
  awaitEmpty?(): void
  /** Brings `broken` up to date, which otherwise takes a write. */
  checkBroken?(): void
}

export interface Subprocess {
  readonly pid: number | null
  readonly input: ChildInput
  setPaused(paused: boolean): void
  /** To the child alone. */
  signal(signal: NodeJS.Signals): void
  /** A stop has begun. The run now lasts until its whole group has left or got SIGKILL. */
  expectEnd(): void
  /** To its whole group. */
  terminate(signal: NodeJS.Signals): void
}

export interface Platform {
  /** Why the portable path is in use, if it is. */
  portableBecause: string | undefined
  /** Throws a `SpawnError`. No event comes before it has returned. */
  spawn(spec: SpawnSpec, events: ChildEvents): Subprocess
  /** Makes this process the parent and reaper of all orphans below it. Only for a program that is just the gateway. */
  adoptOrphans(): void
  /** Bytes in a socket's kernel buffer that its peer has not taken, or 0 where that cannot be known. */
  unsentBytes(fd: number): number
}

export class SpawnError extends Error {
  /** @param transient whether another try could succeed with nothing changed, as when descriptors ran out */
  constructor(
    message: string,
    readonly transient = false,
  ) {
    super(message)
  }
}

/** After the child's exit, how long a descendant such as `tee` has to finish the output before the group is killed. */
export const LINGER_MS = 100
