import { delay } from '../../client/delay.js'
import { hasCode, isRetryable, LinegateError } from '../../client/errors.js'
import { plural } from '../../client/format.js'
import type { Client, ProcessStatus, Receipt } from '../../client/index.js'
import { randomKey } from '../../client/retry.js'
import { countLines, middleOfLines } from './batches.js'
import { Failure } from './command.js'

/** How long a request waits for its receipt before the ledger is watched instead. */
const RECEIPT_MS = 2000
/** The same where the ledger cannot be read, or cannot tell one sender's fate. Node's fetch gives up after five minutes. */
const BLIND_RECEIPT_MS = 240_000
const POLL_MS = { min: 2, max: 250 }
const RECONNECTING = 'The connection was lost; trying again.'

export interface BatchSenderOptions {
  /** Milliseconds that one batch may take. */
  timeout: number | undefined
  key: string | undefined
  /** Milliseconds that a lost connection may last. */
  retryFor: number
  /** Says why nothing is moving. */
  onWait(reason: string): void
}

/** Takes batches to a child one at a time, so that memory is bounded and a failure has an exact place in the input. */
export class BatchSender {
  readonly delivered = { messages: 0, bytes: 0 }
  readonly #client: Client
  readonly #name: string
  readonly #options: BatchSenderOptions
  /** Undefined when the token may write but not read. */
  #status: ProcessStatus | undefined

  private constructor(client: Client, name: string, options: BatchSenderOptions) {
    this.#client = client
    this.#name = name
    this.#options = options
  }

  static async to(client: Client, name: string, options: BatchSenderOptions): Promise<BatchSender> {
    const sender = new BatchSender(client, name, options)
    try {
      sender.#status = await client.process(name)
    } catch (error) {
      if (!(error instanceof LinegateError && error.statusCode === 403)) throw error
    }
    return sender
  }

  get carriesBytes(): boolean {
    return this.#status?.framing === 'bytes'
  }

  get isReplicated(): boolean {
    return this.#status?.replicas !== undefined
  }

  /** Resolves once the whole batch is delivered. */
  async deliver(batch: Buffer): Promise<void> {
    const deadline = performance.now() + (this.#options.timeout ?? Number.POSITIVE_INFINITY)
    const messages = countLines(batch)
    // The ledger is all senders', so only a drop from here on may be this batch's.
    this.#status &&= await this.#readStatus()
    let receipt: Receipt
    try {
      receipt = await this.#offer(batch, deadline)
    } catch (error) {
      const cut = this.carriesBytes ? batch.length >> 1 : middleOfLines(batch)
      if (!(error instanceof LinegateError && error.statusCode === 413 && cut > 0)) throw error
      await this.deliver(batch.subarray(0, cut))
      return this.deliver(batch.subarray(cut))
    }
    if (this.carriesBytes) await this.#flush()
    if (receipt.status === 'pending') receipt = await this.#watchLedger(deadline).catch(unknownIfUnreachable)
    if (receipt.status === 'pending') {
      const [work, rest] = this.#status?.ack ? ['answering', 'unanswered'] : ['reading', 'unread']
      throw new Failure(
        `${this.#name} has not finished ${work} ${plural(messages, 'message')}; the ${rest} stay pending.`,
      )
    }
    if (receipt.status === 'dropped' && this.#status?.ack) {
      throw new Failure(`${receipt.reason}\n"linegate dead-letters ${this.#name}" lists what was given up on.`)
    }
    if (receipt.status !== 'delivered') throw new Failure(receipt.reason)
    this.delivered.messages += messages
    this.delivered.bytes += batch.length
  }

  /** A full queue refuses a body whole, so offering it again cannot repeat a line. */
  async #offer(batch: Buffer, deadline: number): Promise<Receipt> {
    const idempotencyKey = this.#status?.idempotency && randomKey()
    while (true) {
      try {
        if (this.carriesBytes) return await this.#client.write(this.#name, batch).then(() => ({ status: 'pending' }))
        return await this.#send(batch, deadline, idempotencyKey)
      } catch (error) {
        if (!hasCode(error, 'queue_full') || performance.now() >= deadline) throw error
        this.#options.onWait(`Waiting for room in the queue of ${this.#name}.`)
        await delay(Math.min(error.retryAfter ?? POLL_MS.max, deadline - performance.now()))
      }
    }
  }

  async #send(batch: Buffer, deadline: number, idempotencyKey: string | undefined): Promise<Receipt> {
    const isWorker = this.isReplicated || this.#status?.ack
    const maxWait = this.#status && !isWorker ? RECEIPT_MS : BLIND_RECEIPT_MS
    const timeout = Math.max(Math.min(maxWait, deadline - performance.now()), 1)
    const notice = isWorker ? setTimeout(() => this.#sayWaiting(), RECEIPT_MS) : undefined
    try {
      const { key, retryFor, onWait } = this.#options
      const retry = idempotencyKey && { idempotencyKey, retryFor, onRetry: () => onWait(RECONNECTING) }
      return await this.#client.send(this.#name, batch, { timeout, key, ...retry })
    } finally {
      clearTimeout(notice)
    }
  }

  /** It rides out a lost connection only to a gateway whose status would show a restart. */
  async #readStatus(): Promise<ProcessStatus> {
    const deadline = performance.now() + (this.#status?.idempotency ? this.#options.retryFor : 0)
    while (true) {
      try {
        return await this.#client.process(this.#name)
      } catch (error) {
        if (!isRetryable(error) || performance.now() >= deadline) throw error
        this.#options.onWait(RECONNECTING)
        await delay(POLL_MS.max)
      }
    }
  }

  #sayWaiting(): void {
    this.#options.onWait(`Waiting for ${this.#name} to ${this.#status?.ack ? 'answer' : 'read'}.`)
  }

  /** Bytes after the last newline are not in the ledger until the writer lets go of them. */
  async #flush(): Promise<void> {
    try {
      await this.#client.flush(this.#name, { timeout: 1 })
    } catch (error) {
      // They have been handed on even so, and the ledger tells the rest.
      if (!hasCode(error, 'timeout')) throw error
    }
  }

  /**
   * One child takes its input in order, so the batch is settled once as much as was sent until now is.
   * Replicas overtake each other, so there only an empty backlog proves it.
   */
  async #watchLedger(deadline: number): Promise<Receipt> {
    const before = this.#status?.ledger.stdin
    if (!before) return { status: 'pending' }
    const epoch = this.#status?.idempotency?.epoch
    let sentUntilNow: number | undefined
    for (let pause = POLL_MS.min; ; pause = Math.min(pause * 2, POLL_MS.max)) {
      const status = await this.#readStatus()
      const { sent, delivered, dropped } = status.ledger.stdin
      sentUntilNow ??= sent
      if (sent < Math.max(sentUntilNow, before.sent) || status.idempotency?.epoch !== epoch) {
        return { status: 'unknown', reason: `The ledger of ${this.#name} began again; the last messages may be lost.` }
      }
      if (dropped > before.dropped) {
        const reason = `${this.#name} dropped ${plural(dropped - before.dropped, 'message')} that it had not ${this.#status?.ack ? 'answered' : 'read'}.`
        return { status: 'dropped', reason }
      }
      if (delivered + dropped >= (this.isReplicated ? sent : sentUntilNow)) return { status: 'delivered' }
      if (performance.now() >= deadline) return { status: 'pending' }
      if (pause === POLL_MS.max) this.#sayWaiting()
      await delay(pause)
    }
  }
}

function unknownIfUnreachable(error: unknown): Receipt {
  if (!hasCode(error, 'no_connection')) throw error
  return { status: 'unknown', reason: `${error.message} It is unknown whether the last messages were delivered.` }
}
