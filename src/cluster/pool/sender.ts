import type { Exchange, RequestSpec } from '../../child/protocol.js'
import { GatewayError } from '../../core/errors.js'
import type { Receipt } from '../../input/batch.js'
import { digestOf, type Outcome } from '../../input/idempotency.js'
import { replyIn } from '../../input/once.js'
import { awaitDelivery } from '../../input/receipts.js'
import { type Messages, oneMessage, sliceMessages } from '../../lines/messages.js'
import type { SendOptions } from '../../process/process.js'
import { emptyRequest } from '../../protocols/errors.js'
import { within } from '../../util/deadline.js'
import { LEASE_MS } from '../directory/leases.js'
import { EXPLAIN_MS } from '../link/peer.js'
import type { Job } from './job.js'
import { type KeyUse, type Place, seqsOf } from './keys.js'
import { NotStored, type Stored } from './publisher.js'
import type { PoolQueue } from './queue.js'
import { ACK_WAIT_MS } from './streams.js'

/** JetStream's default for how long it knows a message's id. */
const DUPLICATE_WINDOW_MS = 120_000

/** Someone who wants each message's outcome, until `over` is aborted. */
interface Waiter {
  hear(outcome: Outcome, index: number): void
  over: AbortController
}

interface Submission extends Omit<SendOptions, 'awaitFor'> {
  messages: Messages
  request?: Job['request']
  waiter?: Waiter | undefined
}

let lastSend = 0

/** The way into a pool, from any gateway. */
export class Sender {
  replays = 0

  constructor(private readonly pool: PoolQueue) {}

  /** Settles once the messages are stored, or with `awaitFor` delivered. */
  async send(messages: Messages, { awaitFor, ...options }: SendOptions): Promise<void> {
    if (awaitFor === undefined) return this.submit({ messages, ...options })
    const over = new AbortController()
    let stored: Promise<void> | undefined
    const fate = awaitDelivery(this.pool.name, messages.ends.length, awaitFor, (receipt) => {
      stored = this.sendWithReceipt(messages, options, receipt, over)
    })
    // A timeout says that they are pending, which is true only once they are stored.
    await Promise.all([stored, fate.catch((error) => stored?.then(() => Promise.reject(error)))]).finally(() =>
      over.abort(),
    )
  }

  /** Settles once they are stored. It aborts `over` when the receipt has heard of them all, and stops if that comes first. */
  sendWithReceipt(messages: Messages, options: SendOptions, receipt: Receipt, over: AbortController): Promise<void> {
    const count = messages.ends.length
    const heard = new Set<number>()
    const hear = (outcome: Outcome, index: number): void => {
      if (heard.has(index)) return
      heard.add(index)
      if (outcome.type === 'dropped') receipt.dropped(sliceMessages(messages, index, index + 1), outcome.reason)
      else if (outcome.type === 'error') receipt.dropped(sliceMessages(messages, index, index + 1), 'cancelled')
      else receipt.delivered(1)
      if (heard.size === count) over.abort()
    }
    if (count === 0) receipt.delivered(0)
    return this.submit({ messages, ...options, waiter: count > 0 ? { hear, over } : undefined })
  }

  request({ messages, timeout, lines, until, key, idempotency }: RequestSpec): Exchange {
    const { bytes } = messages
    if (bytes.length === 0) throw emptyRequest()
    const over = new AbortController()
    let stored: Promise<void> | undefined
    const heard = new Promise<Outcome>((hear, reject) => {
      const request = { timeout, lines, until }
      stored = this.submit({ messages: oneMessage(bytes), request, key, idempotency, waiter: { hear, over } })
      stored.catch(reject)
    })
    const reply = within(timeout + EXPLAIN_MS, heard, () => undefined).then(async (outcome) => {
      await stored
      if (outcome) return replyIn(outcome)
      const cause = `No gateway of ${this.pool.name} has answered in time: its replicas are busy, gone or cut off`
      throw new GatewayError('timeout', `${cause}. A replica may have had the request, and none will begin it now.`)
    })
    return { reply: reply.finally(() => over.abort()), abandon() {} }
  }

  private async submit({ messages, request, waiter, key, idempotency }: Submission): Promise<void> {
    const { name, directory, publisher, keys, callers } = this.pool
    if (key !== undefined) {
      const cause = `${name} is a pool across gateways, whose queue cannot hold one key's messages back for order`
      throw new GatewayError('bad_request', `Not sent: ${cause}. Leave key out, or use replicas on one gateway.`)
    }
    const count = messages.ends.length
    const record = this.pool.requireRecord()
    publisher.admit(messages, record.settings['stdin.queue'])
    if (count === 0) return
    const wait = waiter && callers.add(waiter.hear)
    waiter?.over.signal.addEventListener('abort', () => wait?.end())
    if (waiter?.over.signal.aborted) wait?.end()
    const id = `${directory.id}-${++lastSend}`
    const digest = idempotency && digestOf([request?.lines, request?.until], messages.bytes)
    const use = idempotency && (await keys.use(idempotency, digest as string, id).catch(notSent))
    const job = (index: number): Job => ({
      caller: wait?.callerAt(index),
      request,
      key: use && request && [use.hash, use.id],
    })
    const { seqs, hasRepeats } = use
      ? await this.enqueueOnce(messages, use, job)
      : await publisher.enqueue(messages, id, job, false)
    if (hasRepeats) {
      this.replays++
      idempotency?.onReplay?.()
    }
    const epoch = this.pool.currentEpoch ?? record.epoch
    if (waiter && hasRepeats && request) void this.followReply(use as KeyUse, { epoch, seq: seqs[0] as number }, waiter)
    else if (waiter && !request) this.followFates(epoch, seqs, waiter, hasRepeats)
  }

  private async enqueueOnce(messages: Messages, use: KeyUse, job: (index: number) => Job): Promise<Stored> {
    const { publisher, keys, directory } = this.pool
    const { steps, usedAt } = use
    if (steps) return { seqs: seqsOf(steps), hasRepeats: true }
    // The first use broke off. JetStream forgets ids in time, and those of handled messages when a server restarts.
    const remembered = Math.min(DUPLICATE_WINDOW_MS - LEASE_MS, directory.connection.steadyFor)
    const mayBeForgotten = usedAt !== undefined && directory.leases.serverTime - usedAt > remembered
    try {
      const stored = await publisher.enqueue(messages, use.id, job, usedAt !== undefined, mayBeForgotten)
      await keys.accept(use, stored.seqs)
      return stored
    } catch (error) {
      if (usedAt === undefined && error instanceof NotStored && error.isCertain) await keys.free(use.hash)
      throw error
    }
  }

  private async followReply({ id }: KeyUse, place: Place, { hear, over }: Waiter): Promise<void> {
    const outcome = await this.pool.keys.reply(id, place, over.signal)
    if (outcome) hear(outcome, 0)
  }

  /** A first caller is told, and looks only in case the gateway that should tell it has died. */
  private followFates(epoch: string, seqs: number[], { hear, over: { signal } }: Waiter, isRepeat: boolean): void {
    const look = async (): Promise<void> => {
      for (const [index, seq] of seqs.entries()) {
        const outcome = await this.pool.keys.fate({ epoch, seq }, signal, isRepeat ? undefined : ACK_WAIT_MS)
        if (!outcome) return
        hear(outcome, index)
      }
    }
    const timer = setTimeout(look, isRepeat ? 0 : ACK_WAIT_MS).unref()
    signal.addEventListener('abort', () => clearTimeout(timer))
  }
}

/** Whatever became of the key, its messages had not left yet. */
function notSent(error: unknown): never {
  throw error instanceof NotStored ? new NotStored(error.code, `Not sent: ${error.message}`, true) : error
}
