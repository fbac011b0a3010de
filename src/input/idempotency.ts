import { createHash, randomUUID } from 'node:crypto'
import { SIZE } from '../config/units.js'
import { type ErrorCode, GatewayError, quote } from '../core/errors.js'
import type { IdempotencyCounts, StdinDropReason } from '../core/wire.js'
import { Fifo } from '../util/fifo.js'

/** A caller's wish that something be sent once, however often it asks. */
export interface Idempotency {
  /** Stands for the caller's token. */
  caller: string
  key: string
  /** Called before the answer if this is a repeat. */
  onReplay?(): void
}

export type Outcome =
  | { type: 'delivered' | 'evicted' }
  /** With storage: the number of the first message, and how many there are. */
  | { type: 'accepted'; first?: number; count?: number }
  | { type: 'dropped'; reason: StdinDropReason; read: number }
  /** One character for each byte. A string, unlike a slice, holds on to no larger buffer. */
  | { type: 'reply'; latin1: string | null }
  | { type: 'error'; code: ErrorCode; message: string }

/** All that is remembered of a key. It is plain data. */
export interface KeyRecord {
  /** In the order of first use. */
  number: number
  /** The caller and the key. */
  id: string
  digest: string
  /** By `Date.now`. */
  expires: number
  outcome: Outcome
}

export type Listener = (outcome: Outcome) => void

/** For the first use of a key to say what became of it. */
export interface FirstUse {
  /** For the store alone: what a repeat is told if the gateway dies before more is known. */
  note(outcome: Outcome): void
  /** Messages are safely in the queue, and their fate is to follow. */
  accept(): void
  /** The gateway is stopping with them pending, so repeats that wait for their fate are told `accepted`. */
  postpone(): void
  finish(outcome: Outcome): void
  /** Nothing was sent, so the key may be used again. Repeats that are waiting get the refusal. */
  free(refusal: Outcome): void
}

/** Where keys outlive the gateway. */
export interface KeyStore {
  /** Throws if it can keep nothing now. */
  check(): void
  put(record: KeyRecord): void
  delete(record: KeyRecord): void
  /** Settles once all changes so far are on disk. */
  saved(): Promise<void>
}

/** A first use whose outcome is not final. */
interface OpenUse {
  digest: string
  repeats: Listener[]
  /** Those who wait only until it is accepted; undefined once it is. */
  senders: Listener[] | undefined
}

const ACCEPTED: Outcome = { type: 'accepted' }
export const KEY_LIFETIME_MS = 24 * 60 * 60 * 1000
export const MOST_KEYS = 100_000
export const MOST_REPLY_BYTES = 64 * 1024 * 1024
const MOST_WAITING_REPEATS = 10_000

/** What makes two uses of a key the same: the parameters that reach the child or shape its answer, and the body. */
export function digestOf(parameters: unknown[], body: Buffer): string {
  return createHash('sha256').update(JSON.stringify(parameters)).update(body).digest('base64')
}

export function replyEvicted(): GatewayError {
  const cause = `its reply has left the ${SIZE.format(MOST_REPLY_BYTES)} that are kept for repeats`
  return new GatewayError('reply_evicted', `The request was answered, but ${cause}. To run it again, use a new key.`)
}

/** The idempotency keys of one process. Past the bound on size a key loses its reply, but still stops a repeat. */
export class IdempotencyKeys {
  epoch = randomUUID().slice(-12)
  store: KeyStore | undefined
  private lastNumber = 0
  private readonly records = new Map<string, KeyRecord>()
  /** Each has a request or a pending message behind it, which bounds them. */
  private readonly open = new Map<string, OpenUse>()
  private readonly oldestFirst = new Fifo<KeyRecord>()
  private readonly withReply = new Fifo<KeyRecord>()
  private replyBytes = 0
  private waitingRepeats = 0
  private replays = 0
  private readonly evicted = { keys: 0, replies: 0 }

  get counts(): IdempotencyCounts {
    this.trim()
    return { keys: this.records.size, bytes: this.replyBytes, replays: this.replays, evicted: { ...this.evicted } }
  }

  has(idempotency: Idempotency): boolean {
    this.trim()
    return this.open.has(idOf(idempotency)) || this.records.has(idOf(idempotency))
  }

  /** Gives undefined for a repeat, whose `listener` hears the first use's final outcome, now or once there is one. */
  use(idempotency: Idempotency, digest: string, listener: Listener | undefined): FirstUse | undefined {
    this.trim()
    const id = idOf(idempotency)
    const [open, record] = [this.open.get(id), this.records.get(id)]
    const first = open ?? record
    if (!first) return this.begin({ number: ++this.lastNumber, id, digest, expires: 0, outcome: ACCEPTED })
    if (first.digest !== digest) throw keyReused(idempotency.key)
    if (open && listener) {
      if (this.waitingRepeats >= MOST_WAITING_REPEATS) throw tooManyRepeats()
      this.waitingRepeats++
      open.repeats.push(listener)
    }
    this.replays++
    idempotency.onReplay?.()
    if (!open && record) listener?.(record.outcome)
    return undefined
  }

  /** Settles once the key's messages are safely in the queue, and rejects if they are refused instead. */
  accepted(idempotency: Idempotency): Promise<void> | undefined {
    const senders = this.open.get(idOf(idempotency))?.senders
    if (!senders) return undefined
    return new Promise((resolve, reject) => {
      senders.push((outcome) =>
        outcome.type === 'error' ? reject(new GatewayError(outcome.code, outcome.message)) : resolve(),
      )
    })
  }

  /** Takes the records of an earlier gateway, oldest first, before any key is used. */
  restore(store: KeyStore, records: KeyRecord[]): void {
    this.store = store
    for (const record of records) {
      this.lastNumber = Math.max(this.lastNumber, record.number)
      this.keep(record)
    }
  }

  /** For a restored key whose messages are still pending. */
  reopen(record: KeyRecord): FirstUse {
    const first = this.begin(record, true)
    first.accept()
    return first
  }

  private begin(record: KeyRecord, isKept = false): FirstUse {
    const { id, digest } = record
    const use: OpenUse = { digest, repeats: [], senders: [] }
    let isNoted = false
    this.open.set(id, use)
    const keep = (outcome: Outcome): void => {
      record.outcome = outcome
      if (isKept) return
      isKept = true
      record.expires = Date.now() + KEY_LIFETIME_MS
      this.keep(record)
    }
    const tellSenders = (outcome: Outcome): void => {
      const { senders = [] } = use
      use.senders = undefined
      for (const listener of senders) listener(outcome)
    }
    const tellRepeats = (outcome: Outcome): void => {
      this.waitingRepeats -= use.repeats.length
      for (const listener of use.repeats.splice(0)) listener(outcome)
    }
    const close = (outcome: Outcome): void => {
      this.open.delete(id)
      tellSenders(outcome)
      tellRepeats(outcome)
    }
    return {
      note: (outcome) => {
        isNoted = true
        this.store?.put({ ...record, expires: Date.now() + KEY_LIFETIME_MS, outcome })
      },
      accept: () => {
        if (!isKept) keep(ACCEPTED)
        tellSenders(ACCEPTED)
      },
      postpone: () => tellRepeats(ACCEPTED),
      finish: (outcome) => {
        // The stored queue shows which accepted messages have been delivered, which spares a write.
        const isImplied = isKept && outcome.type === 'delivered'
        keep(outcome)
        if (!isImplied && this.records.get(id) === record) this.store?.put(record)
        close(outcome)
      },
      free: (refusal) => {
        if (isNoted) this.store?.delete(record)
        close(refusal)
      },
    }
  }

  private keep(record: KeyRecord): void {
    const bytes = sizeOf(record.outcome)
    this.records.set(record.id, record)
    this.oldestFirst.push(record)
    if (bytes > MOST_REPLY_BYTES) {
      record.outcome = { type: 'evicted' }
      this.evicted.replies++
    } else if (bytes > 0) {
      this.replyBytes += bytes
      this.withReply.push(record)
    }
    this.trim()
  }

  private trim(): void {
    const now = Date.now()
    for (let oldest = this.oldestFirst.at(0); oldest; oldest = this.oldestFirst.at(0)) {
      const isLive = oldest.expires > now
      if (isLive && this.records.size <= MOST_KEYS) break
      if (isLive) this.evicted.keys++
      this.oldestFirst.shift()
      this.records.delete(oldest.id)
      this.store?.delete(oldest)
      if (this.withReply.at(0) === oldest) this.dropOldestReply()
    }
    for (; this.replyBytes > MOST_REPLY_BYTES; this.evicted.replies++) {
      const record = this.dropOldestReply()
      this.store?.put(record)
    }
  }

  private dropOldestReply(): KeyRecord {
    const record = this.withReply.shift() as KeyRecord
    this.replyBytes -= sizeOf(record.outcome)
    record.outcome = { type: 'evicted' }
    return record
  }
}

function idOf({ caller, key }: Idempotency): string {
  return `${caller} ${key}`
}

function sizeOf(outcome: Outcome): number {
  return outcome.type === 'reply' ? (outcome.latin1?.length ?? 0) : 0
}

export function keyReused(key: string): GatewayError {
  return new GatewayError(
    'key_reused',
    `The idempotency key ${quote(key)} was used with another body, route or parameters. Nothing was sent; use a new key.`,
  )
}

function tooManyRepeats(): GatewayError {
  return new GatewayError('queue_full', 'Too many repeats are waiting for their first answer. Retry later.')
}
