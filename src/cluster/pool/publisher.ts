import { setTimeout as pause } from 'node:timers/promises'
import { JetStreamApiCodes, JetStreamApiError, type JetStreamPublishOptions, type PubAck } from '@nats-io/jetstream'
import { SIZE } from '../../config/units.js'
import { GatewayError, messageOf } from '../../core/errors.js'
import { type Messages, startOf } from '../../lines/messages.js'
import type { Clients } from '../nats/clients.js'
import { ANSWER_MS, RETRY_MS } from '../nats/dial.js'
import type { PoolStream } from '../nats/names.js'
import { CODES, explain, hasCode } from '../nats/refusals.js'
import { headersOf, type Job } from './job.js'
import type { PoolStreams } from './streams.js'

/** So many messages of one send are on their way at once. */
const WINDOW = 256
/** What JetStream counts for a message besides its line, at most. */
const OVERHEAD = 200
const MOST_BYTES_UNDER_WAY = 64 * 1024 * 1024
const NOT_SERVED =
  "JetStream is not serving the pool's queue. Retry later. If this lasts, the log of a gateway that runs the pool has the cause, such as NATS's max_file_store."

/** A refusal that knows whether JetStream may have stored something all the same. */
export class NotStored extends GatewayError {
  constructor(
    code: GatewayError['code'],
    message: string,
    readonly isCertain: boolean,
  ) {
    super(code, message)
  }
}

export interface Stored {
  /** Each message's number in the work queue. */
  seqs: number[]
  /** JetStream had one of them already, from an earlier call with the same id. */
  hasRepeats: boolean
}

/** Stores messages in a pool's streams. It rides out a change of leader, and JetStream knows a repeat by its id. */
export class Publisher {
  private bytesUnderWay = 0

  constructor(
    private readonly streams: PoolStreams,
    private readonly holdTime: () => number,
    private readonly countRepeats: (count: number) => Promise<void>,
  ) {}

  /** Throws unless messages like these could be stored. */
  admit(messages: Messages, queueBytes: number): void {
    const { connection, pool } = this.streams
    const { largestMessage } = connection
    for (let index = 0; index < messages.ends.length; index++) {
      if ((messages.ends[index] as number) - startOf(messages, index) <= largestMessage) continue
      const limit = `the ${SIZE.format(largestMessage)} that NATS takes`
      throw new GatewayError('too_large', `A message is over ${limit}. Nothing was sent; raise NATS's max_payload.`)
    }
    if (costOf(messages) > queueBytes) {
      const cause = `With ${OVERHEAD} bytes for each, these messages can never fit the ${SIZE.format(queueBytes)} queue of ${pool}`
      throw new GatewayError('too_large', `${cause}. Send less at once, or raise stdin.queue.`)
    }
    if (this.bytesUnderWay > MOST_BYTES_UNDER_WAY) {
      throw new GatewayError('queue_full', 'Not sent: too much is on its way to NATS. Retry later.')
    }
  }

  /**
   * Each line is a message of its own. With `mayBeRepeat`, some may be there already, and need no room. With
   * `mayBeForgotten`, JetStream may not know them again.
   */
  async enqueue(
    messages: Messages,
    id: string,
    jobAt: (index: number) => Job,
    mayBeRepeat: boolean,
    mayBeForgotten = false,
  ): Promise<Stored> {
    const count = messages.ends.length
    const stored: Stored = { seqs: [], hasRepeats: false }
    let mayBeTwice = 0
    const one = async (index: number): Promise<void> => {
      const line = messages.bytes.subarray(startOf(messages, index), messages.ends[index])
      const options = { msgID: `${id}-${index}`, headers: headersOf(jobAt(index)) }
      const { seq, duplicate, wasInDoubt } = await this.publish('work', 'job', line, options)
      stored.seqs[index] = seq
      stored.hasRepeats ||= duplicate && (!wasInDoubt || mayBeRepeat)
      // A server that has restarted no longer knows the id of a message that was handled.
      if (!duplicate && (wasInDoubt || mayBeForgotten)) mayBeTwice++
    }
    this.bytesUnderWay += costOf(messages)
    try {
      if (count > 1 && !mayBeRepeat) await this.requireRoom(messages)
      for (let from = 0; from < count; from += WINDOW) {
        const tries = Array.from({ length: Math.min(WINDOW, count - from) }, (_, index) => one(from + index))
        const failures = (await Promise.allSettled(tries)).flatMap((tried) => ('reason' in tried ? [tried.reason] : []))
        if (failures.length > 0) throw refusalOf(failures, from + tries.length - failures.length, count)
      }
      return stored
    } finally {
      this.bytesUnderWay -= costOf(messages)
      if (mayBeTwice > 0) void this.noteRepeats(mayBeTwice)
    }
  }

  /** Throws `NotStored`, or JetStream's own error if an expectation was wrong. */
  async publish(
    kind: PoolStream,
    last: string | number,
    data: Uint8Array | string,
    options: Partial<JetStreamPublishOptions> & { msgID: string },
  ): Promise<PubAck & { wasInDoubt: boolean }> {
    const subject = this.streams.subject(kind, last)
    return this.persist(true, async ({ streams }, wasInDoubt) => ({
      ...(await streams.publish(subject, data, options)),
      wasInDoubt,
    }))
  }

  /** For what changes nothing. Throws `NotStored`. */
  read<T>(work: () => Promise<T>): Promise<T> {
    return this.persist(false, work)
  }

  /** JetStream takes messages one by one, so a look ahead is what keeps a full queue from taking half of a send. */
  private async requireRoom(messages: Messages): Promise<void> {
    const info = await this.read(() => this.streams.info('work'))
    if (info && info.state.bytes + costOf(messages) > info.config.max_bytes) throw this.full(true)
  }

  private async noteRepeats(count: number): Promise<void> {
    const { connection, pool } = this.streams
    while (!connection.isClosed) {
      try {
        return await this.countRepeats(count)
      } catch (error) {
        connection.fault(`cannot count yet ${count} messages that may have been stored twice`, error, pool)
      }
      await pause(4 * RETRY_MS, undefined, { ref: false })
    }
  }

  /** `work` is told whether an earlier try may have been stored. */
  private async persist<T>(isWrite: boolean, work: (clients: Clients, wasInDoubt: boolean) => Promise<T>): Promise<T> {
    const { connection } = this.streams
    const deadline = performance.now() + this.holdTime() + ANSWER_MS
    let isCertain = true
    for (;;) {
      const wasUp = connection.isUp
      try {
        return await connection.use((clients) => work(clients, !isCertain))
      } catch (error) {
        if (hasCode(error, ...CODES.wrongLastSequence)) throw error
        if (hasCode(error, CODES.notStored) && /maximum bytes/.test(messageOf(error))) throw this.full(isCertain)
        if (error instanceof JetStreamApiError && !mayPass(error)) {
          throw new NotStored(
            'storage_failed',
            `NATS has refused it (${explain(error)}). Give NATS more room.`,
            isCertain,
          )
        }
        const hasNoListener = error instanceof Error && error.name === 'JetStreamNotEnabled'
        if (isWrite && wasUp && !hasNoListener) isCertain = false
        if (performance.now() > deadline || (!connection.isUp && connection.steadyFor > this.holdTime())) {
          const text = hasNoListener ? NOT_SERVED : `${explain(error)}. Try again once NATS is back.`
          throw new NotStored('unreachable', text, isCertain)
        }
      }
      await pause(RETRY_MS / 2)
    }
  }

  private full(isCertain: boolean): NotStored {
    const cause = `The queue of ${this.streams.pool} is full: its replicas are not keeping up`
    return new NotStored('queue_full', `${cause}. Retry later, or raise stdin.queue.`, isCertain)
  }
}

/** A server that is catching up may deny a stream, and one that has just lost the lead gives no code. */
function mayPass(error: JetStreamApiError): boolean {
  return !error.code || hasCode(error, ...CODES.passing, JetStreamApiCodes.StreamNotFound)
}

function costOf({ bytes, ends }: Messages): number {
  return bytes.length + ends.length * OVERHEAD
}

function refusalOf(failures: NotStored[], stored: number, count: number): NotStored {
  const { code, message } = failures[0] as NotStored
  if (stored === 0 && failures.every(({ isCertain }) => isCertain))
    return new NotStored(code, `Not sent: ${message}`, true)
  const fate = stored > 0 ? `At least ${stored} of ${count} messages were stored` : 'It may have been stored'
  const remedy = 'A retry is safe only with the same Idempotency-Key.'
  // Not the code of a full queue, which tells a client that nothing was taken.
  return new NotStored(code === 'unreachable' ? code : 'dropped', `${fate}: ${message} ${remedy}`, false)
}
