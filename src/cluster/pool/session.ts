import { GatewayError, messageOf } from '../../core/errors.js'
import type { Handling } from '../../input/batch.js'
import type { Messages } from '../../lines/messages.js'
import type { Sink } from '../../output/sink.js'
import type { Reader } from '../../output/stored-readers.js'
import type { Session } from '../../process/process.js'
import { SendWindow } from '../process/send-window.js'
import type { Sender } from './sender.js'

/** A client's stream to a pool. */
export class PoolSession implements Session {
  private readonly window = new SendWindow()
  private readonly awaited = new Set<AbortController>()
  /** A send that takes several steps holds back those after it, so that the queue has them in order. */
  private ahead: Promise<unknown> = Promise.resolve()
  private isClosed = false

  constructor(
    private readonly sender: Sender,
    private readonly reader: Reader,
  ) {}

  attach(sink: Sink): void {
    this.reader.attach(sink)
  }

  send(messages: Messages, handling: Handling = {}, refusedLater?: (error: GatewayError) => void): boolean {
    const accepted = this.window.add(messages)
    const sending = this.ahead
      .then(() => this.submit(messages, handling))
      .catch((error) => refusedLater?.(error instanceof GatewayError ? error : unexpected(error)))
      .finally(accepted)
    if (messages.ends.length > 1 || handling.idempotency) this.ahead = sending
    return this.window.hasRoom
  }

  onRoom(callback: () => void): void {
    this.window.onRoom(callback)
  }

  finish(): void {
    this.reader.finish('refused')
  }

  /** What has been sent is still stored. */
  close(): void {
    this.isClosed = true
    this.reader.close('disconnected')
    for (const over of this.awaited) over.abort()
  }

  private async submit(messages: Messages, { receipt, key, idempotency }: Handling): Promise<void> {
    if (!receipt || this.isClosed) return this.sender.send(messages, { key, idempotency })
    const over = new AbortController()
    this.awaited.add(over)
    over.signal.addEventListener('abort', () => this.awaited.delete(over))
    await this.sender.sendWithReceipt(messages, { key, idempotency }, receipt, over).catch((error) => {
      over.abort()
      throw error
    })
  }
}

function unexpected(error: unknown): GatewayError {
  return new GatewayError('unreachable', `It may have been stored: ${messageOf(error)}.`)
}
