import type { FlushReason, RunEnd } from '../core/wire.js'
import type { Lines } from '../lines/splitter.js'
import type { Exchange, RequestSpec } from '../process/process.js'

/** What a process's stdout means: replies to requests, or envelopes. Every line is in the output log regardless. */
export interface Protocol {
  request(spec: RequestSpec): Exchange
  stdout(lines: Lines, reason: FlushReason): void
  runStarted?(): void
  running?(): void
  runEnded(end: RunEnd): void
  /** There is no run and none is due. */
  idle?(): void
  /** The process is leaving the gateway, or taking another protocol. */
  dispose?(): void
}
