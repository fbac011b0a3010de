/** The shapes that cross the network. Types only, so that the browser client can share them. */

export type ProcessState = 'stopped' | 'starting' | 'running' | 'stopping' | 'backoff' | 'exited' | 'failed'
export type StreamName = 'stdout' | 'stderr'
export type Direction = 'stdin' | 'output' | 'routed'
export type FlushMode = 'line' | 'block'
export type FlushReason = 'newline' | 'capacity' | 'explicit' | 'idle' | 'close'
export type BufferName = 'stdin_writer' | 'stdin_queue' | 'stdin_pipe' | 'partial_line' | 'history' | 'subscribers'

export type StdinDropReason = 'exited' | 'cancelled' | 'attempts' | 'storage'
export type OutputDropReason = 'overrun' | 'stalled' | 'disconnected'
export type DeadLetterReason = 'unknown_address' | 'queue_full' | 'exited' | 'forged_src' | 'malformed'

export interface Tally {
  sent: number
  delivered: number
  pending: number
  dropped: number
}

export type StopCause = 'live' | 'memory' | 'runtime' | 'watch' | 'ack_timeout'

export interface RunEnd {
  code: number | null
  signal: string | null
  /** Why the run could not start, or why the gateway gave up on it. */
  error?: string
  /** The rule by which the gateway stopped the run. */
  cause?: StopCause
  /** How many messages the run took from its pipe, and how many lines it printed on stdout. */
  read?: number
  printed?: number
}

export interface ReadCounts {
  lines: number
  bytes: number
  invalid: number
}

export interface IdempotencyCounts {
  /** The keys that are remembered, and the size of their replies. */
  keys: number
  bytes: number
  replays: number
  /** What a bound pushed out before its time. */
  evicted: { keys: number; replies: number }
}

export interface IdempotencyStatus extends IdempotencyCounts {
  /** Changes when all keys have been forgotten, as in a restart. */
  epoch: string
}

export interface RequestCounts {
  /** Not given to a child yet. */
  waiting: number
  /** Given to a child, and not answered. */
  open: number
}

export interface ReplicaStatus {
  replica: number
  state: ProcessState
  pid: number | null
  restarts: number
  /** Only in a pool across gateways, as on line and state events. */
  node?: string
}

export interface McpCounts {
  /** Requests that are over: answered either way, cancelled, or cut off by the end of the child. */
  calls: Record<'result' | 'error' | 'cancelled' | 'failed', number>
  /** Messages that concerned no one client, and those that their client never came to get. */
  dropped: Record<'unaddressed' | 'undelivered', number>
}

export interface ProcessStatus {
  name: string
  /** `unreachable` only in a cluster, when the gateway that owns the process is gone. */
  state: ProcessState | 'unreachable'
  pid: number | null
  run: number
  restarts: number
  lastExit: (RunEnd & { time: string }) | null
  subscribers: number
  ledger: Record<Direction, Tally>
  /** The gateway that owns the process; only in a cluster. */
  node?: string
  /** When the present run began. */
  startedAt: string | null
  mode: 'shared' | 'per-connection'
  /** Children alive now: 0 or 1, or one for each replica or connection. */
  instances: number
  protocol: 'lines' | 'jsonrpc' | 'routed' | 'mcp'
  framing: 'lines' | 'bytes' | 'content-length'
  buffering: 'auto' | 'tty' | 'off'
  flush: FlushMode
  /** True while the gateway has stopped reading because a subscriber, a recipient or the log file is behind. */
  backpressure: boolean
  drops: {
    /** `attempts` comes with `ack`, and `storage` with storage; or else once there has been such a drop. */
    stdin: Record<'exited' | 'cancelled', number> & { attempts?: number; storage?: number }
    output: Record<OutputDropReason, number>
    routed: Record<DeadLetterReason, number>
  }
  /** Bytes held at each stage. */
  buffers: Record<BufferName, number>
  /** The configured bounds of the stages that have one, in bytes. */
  limits: { capacity: number; queue: number; history: number; maxLine: number }
  flushes: Record<'stdin' | 'output', Record<FlushReason, number>>
  read: Record<StreamName, ReadCounts>
  requests: RequestCounts
  requestTimeouts: number
  /** Lines on stdout that no request asked for, since the first request; with `ack`, answers with nothing open. */
  unsolicitedLines: number
  /** Whether a message enters the pipe only when it is empty, and whether it is pending until it is answered. */
  pace: boolean
  ack: boolean
  /** Whether its pending messages, history and idempotency keys outlive the gateway. */
  durable: boolean
  /** Pending messages that a child has read. */
  unanswered: number
  /** Messages that were written again after a run had read them. No more than these were handled twice. */
  redelivered: number
  /** How many are kept now, and how many were pushed out by newer ones. */
  deadLetters: number
  deadLettersEvicted: number
  /** Only for a shared process, on a gateway that knows idempotency keys. */
  idempotency?: IdempotencyStatus
  /** Only for a process with `logFile`. */
  logFile?: LogFileStatus
  /** Only with a `schedule`: its next time, and how many of its times have passed without a run. */
  nextRun?: string | null
  skippedRuns?: number
  /** Only for a process with `replicas`. */
  replicas?: ReplicaStatus[]
  /** Only with `pool: cluster`: the gateways that run it now. */
  pool?: { nodes: string[] }
  /** Only with `protocol: mcp`. */
  mcp?: McpCounts & { sessions: number }
}

/** What is too dear or too private for a status. The numbers cover all of a process's children. */
export interface ProcessDetails {
  /** With its secrets masked. Only for a token with the `control` scope. */
  command?: string | string[]
  /** When CPU and memory were measured. Both are null where there is no /proc. */
  time: string
  cpuSeconds: number | null
  residentBytes: number | null
  /** From a request to its reply or its timeout. */
  replies: Durations
  /** From a message's acceptance until it is read, or with `ack` answered. */
  deliveries: Durations
  /** Only with `pool: cluster`: the gateways whose numbers these are. */
  nodes?: string[]
}

/** A histogram, in seconds. `counts` has one for each of `bounds`, and a last one for all beyond. */
export interface Durations {
  bounds: number[]
  counts: number[]
  sum: number
}

/** The numbers are lines, and add up to those that were read. */
export interface LogFileStatus {
  written: number
  pending: number
  dropped: Record<'failed' | 'stalled', number>
  rotations: number
  /** Why the file cannot be written now. */
  error: string | null
}

export interface HelloEvent {
  type: 'hello'
  process: string
  epoch: string
  seq: number
}

export interface LineEvent {
  type: 'line'
  seq: number
  time: string
  stream: StreamName
  /** Absent with `framing: bytes`. */
  text?: string
  replica?: number
  node?: string
  partial?: true
  base64?: string
}

export interface StateEvent extends Partial<RunEnd> {
  type: 'state'
  seq: number
  time: string
  state: ProcessState
  run: number
  pid: number | null
  replica?: number
  node?: string
}

export type StateChange = Omit<StateEvent, 'type' | 'seq'>

export type GapEvent =
  { type: 'gap'; from: number; to: number; reason: 'overrun' | 'lost' } | { type: 'gap'; reason: 'epoch' }

export type LogEvent = LineEvent | StateEvent | GapEvent

export interface OutputPage {
  epoch: string
  events: LogEvent[]
  next: number
}

export interface SendFrame {
  type: 'send'
  id?: number | string
  /** One message per line, like a text body. */
  text?: string
  /** Among replicas, messages with the same key are handled one replica at a time, in order. */
  key?: string
  /** Exact bytes, for `framing: bytes`. */
  base64?: string
}

export interface AckFrame {
  type: 'ack'
  id: number | string
  status: 'delivered' | 'dropped'
  reason?: string
}

export interface ErrorFrame {
  type: 'error'
  code: string
  message: string
  /** The `id` of the frame that was refused, if it had one. */
  id?: number | string
}

export interface AddressEntry {
  address: string
  /** A process's name, or `gateway` for an address that a client's socket owns. */
  owner: string
}

export interface DeadLetter {
  time: string
  /** The sender: a process's name, or `gateway` for a client. */
  process: string
  reason: DeadLetterReason
  /** The envelope as it was written, cut to a bounded length. */
  text: string
  /** The cause, in words. */
  detail: string
}

/** A message that a process with `ack` gave up on. */
export interface MessageDeadLetter {
  id: number
  time: string
  reason: 'attempts' | 'exited'
  attempts: number
  key?: string | undefined
  text: string
}

export interface ReloadResult {
  added: string[]
  removed: string[]
  changed: string[]
  /** Keys that changed in the file but take effect only when the gateway starts. */
  restartRequired: string[]
  /** What the file says that may not be what its author means. Absent if there is nothing. */
  warnings?: string[]
}

export interface ErrorBody {
  statusCode: number
  error: string
  code: string
  message: string
}
