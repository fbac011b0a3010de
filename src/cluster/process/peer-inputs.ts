import type { Stdio } from '../../child/stdio.js'
import { GatewayError } from '../../core/errors.js'
import { receiptFor, stillPendingError } from '../../input/receipts.js'
import { SocketInput } from '../../input/socket-input.js'
import { messagesIn } from '../../lines/frames.js'
import type { Call, Result } from '../link/calls.js'
import { receivedKey } from '../link/idempotency.js'
import type { Methods } from '../link/methods.js'

interface Feed {
  stdio: () => Stdio
  input: SocketInput | undefined
  isRaw: boolean
  refusal: unknown
  /** To be called once what is waiting for room has been accepted. */
  waiting: (() => void)[]
}

/** The ways in of WebSockets that are on other gateways. Each has an input here, as a local socket would. */
export class PeerInputs {
  private readonly open = new Map<string, Feed>()

  /** It lasts until the socket has closed and its last frames have arrived. */
  serve(
    { feed: number, isRaw }: Methods['openFeed']['args'],
    call: Call,
    stdio: () => Stdio,
  ): Promise<Result<'openFeed'>> {
    const key = `${call.from} ${number}`
    const feed: Feed = { stdio, input: undefined, isRaw, refusal: undefined, waiting: [] }
    this.open.set(key, feed)
    return new Promise((resolve) => {
      call.onCancel = () => {
        this.open.delete(key)
        feed.input?.close(() => accepted(feed))
        resolve({ value: undefined })
      }
    })
  }

  take(
    { feed: number, count, awaited, receipt, key, idempotency }: Methods['feed']['args'],
    call: Call,
  ): Promise<Result<'feed'>> {
    return new Promise((resolve, reject) => {
      const feed = this.open.get(`${call.from} ${number}`)
      if (!feed) throw new GatewayError('unreachable', 'Not sent: the link between the gateways broke. Connect again.')
      // A raw socket is closed at its first refusal, and a later frame must not get through in its place.
      if (feed.refusal) throw feed.refusal
      try {
        const { name, intake, stdin, ledger } = feed.stdio()
        const postponed = (): void => reject(stillPendingError(name))
        feed.input ??= new SocketInput(intake, stdin, ledger.stdin)
        const handling = {
          awaited,
          key,
          idempotency: idempotency && receivedKey(idempotency, call),
          receipt: receipt ? { ...receiptFor(count, (value) => resolve({ value })), postponed } : undefined,
        }
        feed.input.send(messagesIn(call.body, count), handling)
      } catch (error) {
        if (feed.isRaw) feed.refusal = error
        throw error
      }
      feed.waiting.push(() => (receipt ? call.progress(0) : resolve({ value: undefined })))
      feed.input.onRoom(() => accepted(feed))
    })
  }
}

function accepted({ waiting }: Feed): void {
  for (const tell of waiting.splice(0)) tell()
}
