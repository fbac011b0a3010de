import { type TObject, type TSchema, Type } from '@sinclair/typebox'

/** What the routes answer, for the OpenAPI document. `src/core/wire.ts` has the same shapes as types. */

const count = Type.Integer({ minimum: 0 })
const time = Type.String({ format: 'date-time' })
const orNull = (schema: TSchema): TSchema => Type.Union([schema, Type.Null()])
const oneOf = (...names: string[]): TSchema => Type.String({ enum: names })
const each = (names: string[], schema: TSchema): TObject =>
  Type.Object(Object.fromEntries(names.map((name) => [name, schema])))
const counts = (...names: string[]): TObject => each(names, count)

const DIRECTIONS = ['stdin', 'output', 'routed']
const State = oneOf('stopped', 'starting', 'running', 'stopping', 'backoff', 'exited', 'failed', 'unreachable')
const runEnd = {
  code: orNull(Type.Integer()),
  signal: orNull(Type.String()),
  error: Type.Optional(Type.String()),
  cause: Type.Optional(oneOf('live', 'memory', 'runtime', 'watch', 'ack_timeout')),
  read: Type.Optional(count),
  printed: Type.Optional(count),
}

export const ProcessStatus = Type.Object({
  name: Type.String(),
  state: State,
  pid: orNull(count),
  run: count,
  restarts: count,
  lastExit: orNull(Type.Object({ ...runEnd, time })),
  subscribers: count,
  ledger: each(DIRECTIONS, counts('sent', 'delivered', 'pending', 'dropped')),
  node: Type.Optional(Type.String()),
  startedAt: orNull(time),
  mode: oneOf('shared', 'per-connection'),
  instances: count,
  protocol: oneOf('lines', 'jsonrpc', 'routed', 'mcp'),
  framing: oneOf('lines', 'bytes', 'content-length'),
  buffering: oneOf('auto', 'tty', 'off'),
  flush: oneOf('line', 'block'),
  backpressure: Type.Boolean(),
  drops: each(DIRECTIONS, Type.Object({}, { additionalProperties: count })),
  buffers: counts('stdin_writer', 'stdin_queue', 'stdin_pipe', 'partial_line', 'history', 'subscribers'),
  limits: counts('capacity', 'queue', 'history', 'maxLine'),
  flushes: each(['stdin', 'output'], counts('newline', 'capacity', 'explicit', 'idle', 'close')),
  read: each(['stdout', 'stderr'], counts('lines', 'bytes', 'invalid')),
  requests: counts('waiting', 'open'),
  requestTimeouts: count,
  unsolicitedLines: count,
  pace: Type.Boolean(),
  ack: Type.Boolean(),
  durable: Type.Boolean(),
  logFile: Type.Optional(
    Type.Object({
      written: count,
      pending: count,
      dropped: counts('failed', 'stalled'),
      rotations: count,
      error: orNull(Type.String()),
    }),
  ),
  mcp: Type.Optional(
    Type.Object({
      sessions: count,
      calls: counts('result', 'error', 'cancelled', 'failed'),
      dropped: counts('unaddressed', 'undelivered'),
    }),
  ),
  ...counts('unanswered', 'redelivered', 'deadLetters', 'deadLettersEvicted').properties,
  idempotency: Type.Optional(
    Type.Object({
      epoch: Type.String(),
      ...counts('keys', 'bytes', 'replays').properties,
      evicted: counts('keys', 'replies'),
    }),
  ),
  nextRun: Type.Optional(orNull(time)),
  skippedRuns: Type.Optional(count),
  replicas: Type.Optional(
    Type.Array(
      Type.Object({
        replica: count,
        state: State,
        pid: orNull(count),
        restarts: count,
        node: Type.Optional(Type.String()),
      }),
    ),
  ),
  pool: Type.Optional(Type.Object({ nodes: Type.Array(Type.String()) })),
})

const Durations = Type.Object({ bounds: Type.Array(Type.Number()), counts: Type.Array(count), sum: Type.Number() })

export const ProcessDetails = Type.Object({
  command: Type.Optional(Type.Union([Type.Array(Type.String()), Type.String()])),
  time,
  cpuSeconds: orNull(Type.Number()),
  residentBytes: orNull(count),
  replies: Durations,
  deliveries: Durations,
  nodes: Type.Optional(Type.Array(Type.String())),
})

const LogEvent = Type.Union([
  Type.Object({
    type: oneOf('line'),
    seq: count,
    time,
    stream: oneOf('stdout', 'stderr'),
    replica: Type.Optional(count),
    node: Type.Optional(Type.String()),
    ...Type.Partial(Type.Object({ text: Type.String(), partial: Type.Boolean(), base64: Type.String() })).properties,
  }),
  Type.Object({
    type: oneOf('state'),
    seq: count,
    time,
    state: State,
    run: count,
    pid: orNull(count),
    replica: Type.Optional(count),
    node: Type.Optional(Type.String()),
    ...Type.Partial(Type.Object(runEnd)).properties,
  }),
  Type.Object({
    type: oneOf('gap'),
    reason: oneOf('overrun', 'epoch', 'lost'),
    ...Type.Partial(counts('from', 'to')).properties,
  }),
])

export const ProcessList = Type.Object({ processes: Type.Array(ProcessStatus) })
export const OutputPage = Type.Object({ epoch: Type.String(), events: Type.Array(LogEvent), next: count })
export const Accepted = counts('accepted')
export const Delivered = counts('accepted', 'delivered')
export const Buffered = counts('buffered')
export const Flushed = counts('flushed')
export const FlushSetting = Type.Object({ flush: oneOf('line', 'block') })
export const Reloaded = Type.Object({
  ...each(['added', 'removed', 'changed', 'restartRequired'], Type.Array(Type.String())).properties,
  warnings: Type.Optional(Type.Array(Type.String())),
})
export const Probe = Type.Object({ status: Type.String() })
export const AddressList = Type.Object({ addresses: Type.Array(each(['address', 'owner'], Type.String())) })
export const DeadLetterList = Type.Object({
  deadLetters: Type.Array(each(['time', 'process', 'reason', 'text', 'detail'], Type.String())),
})
export const DeadMessageList = Type.Object({
  deadLetters: Type.Array(
    Type.Object({
      id: count,
      time,
      reason: oneOf('attempts', 'exited'),
      attempts: count,
      key: Type.Optional(Type.String()),
      text: Type.String(),
    }),
  ),
})
export const Cleared = counts('cleared')
export const AnyObject = Type.Object({}, { additionalProperties: true })
export const Empty = Type.Null()

const Failure = Type.Object(
  { statusCode: count, error: Type.String(), code: Type.String(), message: Type.String() },
  { description: 'A refusal. The message names the cause and the remedy.' },
)

/** A route's answers by status, with the error shape for all others. */
export function answers(byStatus: Record<number, object>): Record<string, object> {
  return { ...byStatus, default: Failure }
}

/** An answer that is not only JSON. */
export function inMediaTypes(byType: Record<string, TSchema>): object {
  return { content: Object.fromEntries(Object.entries(byType).map(([type, schema]) => [type, { schema }])) }
}
