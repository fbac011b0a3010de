import type { HelloEvent, LogEvent, StreamName } from '../src/core/wire.js'

export interface ClientOptions {
  /** The gateway's address, with its prefix if it is embedded under one. */
  url: string | URL
  token?: string | undefined
}

export type StreamEvent = HelloEvent | LogEvent

/** What became of messages that the gateway may have accepted. One that it certainly did not is an error instead. */
export type Receipt =
  | { status: 'delivered' }
  | { status: 'pending' }
  | { status: 'dropped'; reason: string }
  | { status: 'unknown'; reason: string }

export interface Keys {
  /** Among replicas, messages with the same key are handled one replica at a time, in order. */
  key?: string | undefined
  /** A gateway that has seen this key sends nothing, and repeats its first answer. */
  idempotencyKey?: string | undefined
}

export interface RetryOptions extends Pick<Keys, 'idempotencyKey'> {
  /** Milliseconds for which to try again after a lost answer, where that cannot send anything twice. */
  retryFor?: number | undefined
  /** Called when the retries begin. */
  onRetry?: ((cause: Error) => void) | undefined
}

export interface SendOptions extends Keys, RetryOptions {
  /** Milliseconds to wait for delivery; 0 asks only that the gateway accepts it. */
  timeout?: number | undefined
}

export interface RequestOptions extends Keys, RetryOptions {
  /** How many lines the reply has. */
  lines?: number | undefined
  /** The reply ends with the first line that starts with this. */
  until?: string | undefined
  /** Milliseconds to wait for the reply. */
  timeout?: number | undefined
}

export interface ReadOptions {
  /** Begin after this `seq`, which belongs to `epoch`. */
  after?: number | undefined
  epoch?: string | undefined
  /** Begin this many lines back. */
  tail?: number | undefined
  /** Both by default. With none, only changes of state come. */
  streams?: StreamName[] | undefined
}

export interface PageOptions extends ReadOptions {
  limit?: number | undefined
}

export interface StreamOptions extends ReadOptions {
  /** `skip` takes a gap rather than make the child wait. */
  slow?: 'skip' | undefined
}

export interface SubscribeOptions extends StreamOptions {
  /** Ends the iteration, without an error. */
  signal?: AbortSignal | undefined
  /** Called once for each connection lost. A `hello` event marks the return. */
  onDisconnect?: ((cause: Error) => void) | undefined
}

export interface SessionOptions extends StreamOptions {
  onEvent?: ((event: StreamEvent) => void) | undefined
  /** For a runtime without a global WebSocket, such as Node 20: `(url) => new WebSocket(url)` with the `ws` package. */
  createSocket?: ((url: string) => Socket) | undefined
}

/** The part of a WebSocket that browsers and the `ws` package share. */
export interface Socket {
  send(data: string): void
  close(code?: number): void
  addEventListener(type: 'message', listener: (event: { data: unknown }) => void): void
  addEventListener(type: 'close', listener: (event: SessionEnd) => void): void
  addEventListener(type: 'error', listener: (event: object) => void): void
}

export interface SessionEnd {
  code: number
  reason: string
}

/** One WebSocket to a process. To a per-connection process, it is the life of one child. */
export interface Session {
  /** Settles when the message's fate is known, however long that takes, so it is never `pending`. */
  send(message: string | Uint8Array, keys?: Keys): Promise<Receipt>
  close(): void
  readonly closed: Promise<SessionEnd>
}
