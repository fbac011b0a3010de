import { type Static, type TLiteral, type TUnion, Type } from '@sinclair/typebox'
import { Value } from '@sinclair/typebox/value'
import { NAME } from '../../config/process-schema.js'
import type { ProcessStatus } from '../../core/wire.js'
import { escapeName, FORMAT, unescapeName } from '../nats/names.js'
import type { PeerStatus } from '../nats/peer-status.js'

const format = Type.Literal(FORMAT)
const name = Type.String({ pattern: NAME.pattern.source })
/** These go into subjects. */
const id = Type.String({ pattern: '^[0-9a-f]{1,32}$' })
const size = Type.Integer({ minimum: 0 })
const oneOf = <const T extends string>(...choices: T[]): TUnion<TLiteral<T>[]> =>
  Type.Union(choices.map((choice) => Type.Literal(choice))) as TUnion<TLiteral<T>[]>

/** `gateway` is the id of one life of one gateway, under which it holds its lease. */
const SCHEMAS = {
  lease: Type.Object({
    format,
    node: name,
    state: oneOf('live', 'left', 'replaced'),
    knowsPools: Type.Optional(Type.Boolean()),
  }),
  pool: Type.Object({
    format,
    epoch: id,
    /** When it was written, by the NATS server's clock. */
    time: Type.Number(),
    members: Type.Array(id),
    settings: Type.Object({
      'ack.attempts': size,
      'ack.line': Type.Union([Type.String(), Type.Null()]),
      'stdin.queue': size,
    }),
    /** What JetStream does not count. `removed` is for dead letters. */
    counts: Type.Object({ redelivered: size, exited: size, cancelled: size, removed: size }),
    /** Numbers in the work queue, each with how many runs have failed on that message. */
    attempts: Type.Array(Type.Tuple([size, size])),
    /** The numbers of the latest requests that `counts` has as `exited` or `cancelled`. */
    failed: Type.Optional(Type.Array(size)),
    /** Its log has reached at least this far. */
    end: Type.Object({ seq: size, stdoutBefore: size, stderrBefore: size }),
    slow: oneOf('block', 'skip'),
    stallTimeout: size,
    status: Type.Object({ limits: Type.Object({ history: size }) }),
  }),
  address: Type.Object({
    format,
    gateway: id,
    node: name,
    owner: name,
    queue: size,
    registered: Type.Boolean(),
    /** Its gateway knows idempotency keys. */
    idempotency: Type.Optional(Type.Boolean()),
  }),
  process: Type.Object({
    format,
    gateway: id,
    node: name,
    epoch: id,
    /** The newest event, which JetStream may not have yet. */
    seq: Type.Optional(size),
    /** Set while JetStream will not store the output. */
    refused: Type.Optional(Type.Boolean()),
    init: Type.Boolean(),
    slow: oneOf('block', 'skip'),
    stallTimeout: size,
    status: Type.Object({
      mode: oneOf('shared', 'per-connection'),
      protocol: oneOf('lines', 'jsonrpc', 'routed'),
      framing: oneOf('lines', 'bytes'),
      limits: Type.Object({ queue: size, history: size }),
    }),
  }),
}

export type Kind = keyof typeof SCHEMAS
export type Records = {
  [K in Kind]: Static<(typeof SCHEMAS)[K]> &
    (K extends 'process' ? { status: PeerStatus } : unknown) &
    (K extends 'pool' ? { status: ProcessStatus } : unknown)
}
/** What a gateway can hold under its lease. */
export type Holding = 'process' | 'address'

export function keyOf(kind: Kind, name: string): string {
  return `${kind}.${escapeName(name)}`
}

/** Undefined for a kind that a later release may have added. */
export function parseKey(key: string): [Kind, name: string] | undefined {
  const [kind = '', escaped = '', more] = key.split('.')
  const name = unescapeName(escaped)
  return Object.hasOwn(SCHEMAS, kind) && NAME.pattern.test(name) && !more ? [kind as Kind, name] : undefined
}

export function parseRecord<K extends Kind>(kind: K, json: string): Records[K] {
  const record = JSON.parse(json)
  if (record?.format !== FORMAT) throw new Error(`it has format ${record?.format}, and this release reads ${FORMAT}`)
  if (Value.Check(SCHEMAS[kind], record)) return record as Records[K]
  throw new Error(`its ${Value.Errors(SCHEMAS[kind], record).First()?.path} is missing or wrong`)
}
