import { createHash } from 'node:crypto'
import { setTimeout as pause } from 'node:timers/promises'
import { type Idempotency, keyReused, type Outcome } from '../../input/idempotency.js'
import { CODES, hasCode } from '../nats/refusals.js'
import type { Publisher } from './publisher.js'
import type { PoolStreams } from './streams.js'

const POLL_MS = { first: 20, most: 500 }

const LOST: Outcome = {
  type: 'error',
  code: 'dropped',
  message: 'NATS has lost its store, and this with it. Send it again.',
}

/** Where a message is in the work queue. */
export interface Place {
  epoch: string
  seq: number
}

/** What is kept of a key. */
interface KeyRecord {
  digest: string
  /** Its messages have this in their ids, by which JetStream drops them if they come again. */
  id: string
  /** Once all are stored: their numbers in the work queue, each as the step from the one before. */
  steps?: number[]
}

export interface KeyUse extends KeyRecord {
  hash: string
  /** When an earlier call began to use the key, by the NATS server's clock. */
  usedAt: number | undefined
}

/** The idempotency keys of a pool, which all gateways share. */
export class PoolKeys {
  constructor(
    private readonly streams: PoolStreams,
    private readonly publisher: Publisher,
    private readonly currentEpoch: () => string | undefined,
  ) {}

  /** Takes the key for the send with this `id`, or gives the earlier use. Throws if that was of another body. */
  async use({ caller, key }: Idempotency, digest: string, id: string): Promise<KeyUse> {
    const hash = createHash('sha256').update(`${caller} ${key}`).digest('base64url')
    for (;;) {
      try {
        const options = { msgID: id, expect: { lastSubjectSequence: 0 } }
        await this.publisher.publish('keys', hash, JSON.stringify({ digest, id }), options)
        return { hash, digest, id, usedAt: undefined }
      } catch (error) {
        if (!hasCode(error, ...CODES.wrongLastSequence)) throw error
      }
      const stored = await this.publisher.read(() => this.streams.get('keys', hash))
      const record = stored?.json<KeyRecord>()
      if (record && record.digest !== digest) throw keyReused(key)
      if (record) return { ...record, hash, usedAt: record.id === id ? undefined : stored?.time.getTime() }
    }
  }

  /** JetStream forgets ids within minutes, so the key must say that its messages are stored. */
  async accept({ hash, digest, id }: KeyUse, seqs: number[]): Promise<void> {
    const steps = seqs.map((seq, index) => seq - (seqs[index - 1] ?? 0))
    await this.publisher
      .publish('keys', hash, JSON.stringify({ digest, id, steps }), { msgID: `${id}-stored` })
      .catch((error) => this.fault('cannot note that the messages of an idempotency key are stored', error))
  }

  /** Nothing was sent, so the key may be used again. */
  async free(hash: string): Promise<void> {
    await this.streams.purge('keys', hash).catch((error) => this.fault('cannot free an idempotency key', error))
  }

  /** One that is too large is not kept, and a repeat is told so. */
  async keepReply(id: string, outcome: Outcome): Promise<void> {
    const json = Buffer.from(JSON.stringify(outcome))
    if (json.length > this.streams.connection.largestMessage) return
    await this.publisher
      .publish('replies', id, json, { msgID: id })
      .catch((error) => this.fault('cannot keep a reply for repeats', error))
  }

  /** For a repeat of a request. Undefined if `cancel` fires first. */
  reply(id: string, place: Place, cancel: AbortSignal): Promise<Outcome | undefined> {
    const kept = async (): Promise<Outcome> => (await this.streams.get('replies', id))?.json() ?? { type: 'evicted' }
    return this.onceGone(place, kept, cancel)
  }

  /** What became of a message. Undefined if `cancel` fires first. `every` is the longest wait between looks. */
  fate(place: Place, cancel: AbortSignal, every?: number): Promise<Outcome | undefined> {
    const fate = async (): Promise<Outcome> =>
      (await this.streams.get('dead', String(place.seq)))
        ? { type: 'dropped', reason: 'attempts', read: 0 }
        : { type: 'delivered' }
    return this.onceGone(place, fate, cancel, every)
  }

  /** The outcome is sent to the first caller's gateway, so all others can only look for the message to leave. */
  private async onceGone(
    { epoch, seq }: Place,
    outcome: () => Promise<Outcome>,
    cancel: AbortSignal,
    every = POLL_MS.most,
  ): Promise<Outcome | undefined> {
    for (
      let delay = every > POLL_MS.most ? every : POLL_MS.first;
      !cancel.aborted;
      delay = Math.min(2 * delay, every)
    ) {
      try {
        const found = (await this.streams.get('work', seq)) ? undefined : await outcome()
        const current = this.currentEpoch()
        if (current !== undefined && current !== epoch) return LOST
        if (current !== undefined && found) return found
      } catch (error) {
        this.fault('cannot learn yet what became of a message', error)
      }
      await pause(delay, undefined, { ref: false })
    }
    return undefined
  }

  private fault(what: string, error: unknown): void {
    this.streams.connection.fault(what, error, this.streams.pool)
  }
}

export function seqsOf(steps: number[]): number[] {
  const seqs: number[] = []
  for (const step of steps) seqs.push((seqs.at(-1) ?? 0) + step)
  return seqs
}
