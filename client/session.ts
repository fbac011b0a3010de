import type { AckFrame, ErrorFrame, SendFrame } from '../src/core/wire.js'
import { LinegateError, mayHaveArrived } from './errors.js'
import type { Keys, Receipt, Session, SessionEnd, SessionOptions, Socket, StreamEvent } from './types.js'

const MAX_UNANSWERED = 10_000

interface Sender {
  resolve(receipt: Receipt): void
  reject(error: LinegateError): void
}

/** Resolves on `hello`. It never reconnects: a new socket could be a new child, and owes no ack for an old message. */
export function openSession(url: string, { onEvent, createSocket = nativeSocket }: SessionOptions): Promise<Session> {
  return new Promise((resolve, reject) => {
    const socket = createSocket(url)
    const session = new SocketSession(socket, (event) => {
      if (event.type === 'hello') resolve(session)
      onEvent?.(event)
    })
    void session.closed.then(({ reason }) => {
      const causes = "Check the token's write scope, maxInstances, and that any proxy passes WebSockets."
      reject(new LinegateError('no_session', `The gateway did not open a session (${reason}). ${causes}`))
    })
  })
}

class SocketSession implements Session {
  readonly closed: Promise<SessionEnd>
  readonly #socket: Socket
  readonly #unanswered = new Map<SendFrame['id'], Sender>()
  #lastId = 0
  #open = true
  /** The last complaint that named no message; it explains the close that follows. */
  #trouble: string | undefined

  constructor(socket: Socket, onEvent: (event: StreamEvent) => void) {
    this.#socket = socket
    socket.addEventListener('message', ({ data }) => {
      const frame = JSON.parse(String(data)) as StreamEvent | AckFrame | ErrorFrame
      if (frame.type === 'ack' || frame.type === 'error') this.#answer(frame)
      else onEvent(frame)
    })
    socket.addEventListener('error', (event) => {
      if ('message' in event) this.#trouble = String(event.message)
    })
    this.closed = new Promise((resolve) => {
      socket.addEventListener('close', (event) => resolve(this.#end(event)))
    })
  }

  async send(message: string | Uint8Array, { key, idempotencyKey }: Keys = {}): Promise<Receipt> {
    if (!this.#open) throw new LinegateError('no_connection', 'The session has ended, so the message was not sent.')
    if (this.#unanswered.size >= MAX_UNANSWERED) {
      throw new LinegateError('queue_full', `${MAX_UNANSWERED} messages await their receipts; wait for some of them.`)
    }
    const id = ++this.#lastId
    const content = typeof message === 'string' ? { text: message } : { base64: toBase64(message) }
    const keys = { ...(key !== undefined && { key }), ...(idempotencyKey !== undefined && { idempotencyKey }) }
    this.#socket.send(JSON.stringify({ type: 'send', id, ...content, ...keys } satisfies SendFrame))
    return new Promise((resolve, reject) => this.#unanswered.set(id, { resolve, reject }))
  }

  close(): void {
    this.#open = false
    this.#socket.close(1000)
  }

  #answer(frame: AckFrame | ErrorFrame): void {
    const sender = this.#unanswered.get(frame.id)
    this.#unanswered.delete(frame.id)
    if (frame.type === 'error') {
      const error = new LinegateError(frame.code, frame.message)
      if (!sender) this.#trouble = frame.message
      else if (mayHaveArrived(error)) sender.resolve({ status: 'unknown', reason: frame.message })
      else sender.reject(error)
    } else if (frame.status === 'delivered') sender?.resolve({ status: 'delivered' })
    else sender?.resolve({ status: 'dropped', reason: frame.reason ?? 'no reason given' })
  }

  #end({ code, reason }: SessionEnd): SessionEnd {
    this.#open = false
    const end = { code, reason: reason || this.#trouble || `close code ${code}` }
    const receipt: Receipt = { status: 'unknown', reason: `The session ended before a receipt came (${end.reason}).` }
    for (const sender of this.#unanswered.values()) sender.resolve(receipt)
    this.#unanswered.clear()
    return end
  }
}

function nativeSocket(url: string): Socket {
  const { WebSocket } = globalThis as { WebSocket?: new (url: string) => Socket }
  if (WebSocket) return new WebSocket(url)
  throw new LinegateError('bad_option', 'This runtime has no WebSocket; pass createSocket, with the ws package.')
}

function toBase64(bytes: Uint8Array): string {
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
}
