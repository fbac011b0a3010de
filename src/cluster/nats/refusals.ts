import { JetStreamApiError } from '@nats-io/jetstream'
import { messageOf } from '../../core/errors.js'

/** JetStream's error codes. The client library names only a few. */
export const CODES = {
  accountIsFull: 10002,
  noPlacement: 10005,
  noResources: 10023,
  tooManyConsumers: 10026,
  tooManyStreams: 10027,
  noStorage: 10047,
  subjectsOverlap: 10065,
  notClustered: 10074,
  notStored: 10077,
  maxBytesRequired: 10113,
  noLimitsForReplicas: 10120,
  streamTooLarge: 10122,
  wrongLastSequence: [10071, 10164],
  /** There is no leader just now, or a message with the same id is still being stored. */
  passing: [10008, 10009, 10118, 10158],
} as const

const MORE_ROOM = "lower cluster.retention.size, or raise NATS's max_file_store or the account's max_file"

/** What JetStream will go on refusing until someone changes a setting. */
const REMEDIES = new Map<number, string>([
  [CODES.accountIsFull, MORE_ROOM],
  [CODES.noStorage, `${MORE_ROOM}: NATS reserves the whole size for each process`],
  [CODES.streamTooLarge, "lower cluster.retention.size, or raise the account's disk_max_stream_bytes"],
  [
    CODES.tooManyStreams,
    "raise the account's max_streams to one for each shared process, five for each pool, and one more",
  ],
  [CODES.tooManyConsumers, "raise the account's max_consumers"],
  [CODES.subjectsOverlap, 'remove the other stream, or give the cluster an account of its own'],
  [CODES.notClustered, 'leave cluster.replicas out'],
  [CODES.noLimitsForReplicas, 'set cluster.replicas to a number that the account allows'],
])

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof JetStreamApiError && codes.includes(error.code)
}

/** Undefined for what may pass by itself. */
export function remedyFor(error: unknown): string | undefined {
  if (error instanceof JetStreamApiError) return REMEDIES.get(error.code)
  return /permissions violation/i.test(messageOf(error)) ? "allow it in the NATS user's permissions" : undefined
}

/**
 * For work that creates a stream if it finds none. When two gateways do so at once, NATS counts the first one's stream
 * against its limits and refuses the second, who will find the stream on looking again.
 */
export function againIfRefused<T>(ensure: () => Promise<T>): Promise<T> {
  return ensure().catch((error) => {
    if (!remedyFor(error)) throw error
    return ensure()
  })
}

export function explain(error: unknown): string {
  const remedy = hasCode(error, CODES.noPlacement, CODES.noResources)
    ? `if no server is missing, ${MORE_ROOM}`
    : remedyFor(error)
  return remedy ? `${messageOf(error)}; ${remedy}` : messageOf(error)
}
