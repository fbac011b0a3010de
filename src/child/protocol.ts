import type { FlushReason, ProcessState, RequestCounts, RunEnd } from '../core/wire.js'
import type { Idempotency } from '../input/idempotency.js'
import type { Attempt } from '../input/once.js'
import type { Messages } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import type { Run } from './run.js'

export interface RequestSpec {
  /** Lines for `lines`; one JSON value for `jsonrpc`. */
  messages: Messages
  timeout: number
  lines: number
  until: string | undefined
  key?: string | undefined
  idempotency?: Idempotency | undefined
}

export interface Exchange extends Attempt {
  /** Undefined where none is expected. */
  reply: Promise<Buffer | undefined>
  /** The caller has hung up. `reply` may then never settle. */
  abandon(): void
}

/** The child that printed something. */
export interface LineSource {
  readonly state: ProcessState
  readonly run: Run | undefined
  answered(): void
}

/** What a process's stdout means: replies to requests, or envelopes. Every line is in the output log regardless. */
export interface Protocol {
  readonly requests: RequestCounts
  request(spec: RequestSpec): Exchange
  stdout(lines: Lines, reason: FlushReason, from: LineSource): void
  runStarted?(run: Run): void
  running?(): void
  /** There is no `run` if it could not start. */
  runEnded(end: RunEnd, run: Run | undefined): void
  /** There is no run and none is due. */
  idle?(): void
  /** The process is leaving the gateway, or taking another protocol. */
  dispose?(): void
}
