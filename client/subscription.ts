import { delay } from './delay.js'
import { isRetryable } from './errors.js'
import { type SseMessage, SseParser } from './sse.js'
import type { Query, Transport } from './transport.js'
import type { ReadOptions, StreamEvent, SubscribeOptions } from './types.js'

const RETRY_MS = { min: 50, max: 2000 }

/**
 * Follows a log across connections. It reads SSE rather than NDJSON because there `hello` carries the starting
 * position, so a connection lost before its first line still resumes at the right place.
 */
export async function* subscribe(
  transport: Transport,
  path: string,
  options: SubscribeOptions,
): AsyncGenerator<StreamEvent, void, undefined> {
  const { signal, streams, slow, onDisconnect } = options
  const position = new Position(options)
  let failures: number | undefined

  while (!signal?.aborted) {
    try {
      for await (const messages of readStream(transport, path, { streams, slow, ...position.query }, signal)) {
        failures = 0
        for (const { id, data } of messages) {
          if (signal?.aborted) return
          const event = JSON.parse(data) as StreamEvent
          position.pass(event, id)
          yield event
        }
      }
    } catch (error) {
      if (signal?.aborted) return
      // A gateway that was never reached is more likely a wrong address than an outage.
      if (failures === undefined || !isRetryable(error)) throw error
      if (failures === 0) onDisconnect?.(error)
      await delay(Math.min(RETRY_MS.min * 2 ** failures++, RETRY_MS.max) * (0.5 + Math.random() / 2), signal)
    }
  }
}

/** The last event handed to the caller: where the next connection must begin. */
class Position {
  readonly #tail: number | undefined
  #epoch: string | undefined
  #after: number | undefined
  #servedEpoch: string | undefined

  constructor({ epoch, after, tail }: ReadOptions) {
    this.#epoch = epoch
    this.#after = after
    this.#tail = tail
  }

  get query(): Query {
    return this.#after === undefined ? { tail: this.#tail } : { after: this.#after, epoch: this.#epoch }
  }

  pass(event: StreamEvent, id: string | undefined): void {
    if (event.type === 'hello') {
      // An older epoch is kept until its gap has come, or a second cut would hide that gap.
      this.#servedEpoch = event.epoch
      if (this.#after === undefined || this.#epoch === undefined) this.#epoch = event.epoch
      this.#after ??= Number(id?.split(':').at(-1) ?? event.seq)
    } else if (event.type !== 'gap') this.#after = event.seq
    else if (event.reason !== 'epoch') this.#after = event.to
    else {
      this.#epoch = this.#servedEpoch
      this.#after = 0
    }
  }
}

/** One connection's messages, a read at a time. A stream of events has no natural end, so this ends by throwing. */
async function* readStream(
  transport: Transport,
  path: string,
  query: Query,
  signal: AbortSignal | undefined,
): AsyncGenerator<SseMessage[], never> {
  const connection = new AbortController()
  const hangUp = (): void => connection.abort()
  signal?.addEventListener('abort', hangUp)
  try {
    const headers = { accept: 'text/event-stream' }
    const response = await transport.open(path, { query, headers, signal: connection.signal })
    if (!response.body || !response.headers.get('content-type')?.startsWith(headers.accept)) {
      throw transport.notAGateway('something other than a stream of events')
    }
    const reader = response.body.getReader()
    const parser = new SseParser()
    while (true) {
      const { done, value } = await reader.read().catch((error: unknown) => {
        throw transport.failure(error)
      })
      if (done) throw transport.failure('it ended the stream')
      const messages = parser.push(value)
      if (messages.length > 0) yield messages
    }
  } finally {
    signal?.removeEventListener('abort', hangUp)
    hangUp()
  }
}
