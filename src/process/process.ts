import type { Exchange, RequestSpec } from '../child/protocol.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import type { FlushMode, MessageDeadLetter, ProcessDetails, ProcessStatus } from '../core/wire.js'
import type { Handling } from '../input/batch.js'
import type { Idempotency } from '../input/idempotency.js'
import type { Messages } from '../lines/messages.js'
import type { From } from '../output/history.js'
import type { PageQuery } from '../output/page.js'
import type { Sink, SubscriberOptions } from '../output/sink.js'
import type { McpEndpoint } from '../protocols/mcp/transport.js'
import type { Awaitable } from '../util/awaitable.js'

export type Action = 'start' | 'stop' | 'restart'

/** What a route must know of a process before it reads a body or a frame. */
export interface Traits extends Pick<ProcessConfig, 'mode' | 'protocol'> {
  framing: ProcessStatus['framing']
  /** Set for a process of another gateway. */
  node?: string
}

/** A process as the routes see it. Times are in milliseconds. */
export interface Process extends Partial<Capabilities> {
  readonly name: string
  readonly traits: Traits
  status(): Awaitable<ProcessStatus>
  details(): Awaitable<ProcessDetails>
  control(action: Action): Promise<void>
  connect(options: ConnectOptions): Awaitable<Session>
}

export interface SendOptions {
  /** With this, a send settles once its messages are delivered, and fails if that takes longer. */
  awaitFor?: number | undefined
  key?: string | undefined
  idempotency?: Idempotency | undefined
}

/** What only some kinds of process can do. */
export interface Capabilities {
  readonly messages: {
    send(messages: Messages, options: SendOptions): Awaitable<void>
    request(request: RequestSpec): Exchange
  }
  readonly stdin: {
    /** Gives the bytes that the writer still holds. */
    write(bytes: Buffer): Awaitable<number>
    /** These two give the bytes that they handed on. */
    flush(timeout: number): Promise<number>
    close(timeout: number): Promise<number>
    setFlushMode(mode: FlushMode): Awaitable<void>
  }
  readonly history: {
    /** An `OutputPage` as JSON. */
    page(query: PageQuery, cancel: AbortSignal): Awaitable<Buffer>
  }
  readonly deadLetters: {
    list(): Awaitable<MessageDeadLetter[]>
    /** These two give how many that was. Without `ids`, it is all of them. */
    retry(ids: number[] | undefined): Awaitable<number>
    clear(): Awaitable<number>
  }
  readonly replicas: {
    /** Settles once the new ones have started, and those that leave have stopped. */
    scale(count: number): Promise<void>
  }
  readonly mcp: McpEndpoint
  readonly signals: {
    send(signal: NodeJS.Signals): Awaitable<void>
  }
}

export interface ConnectOptions extends From, SubscriberOptions {
  /** Whether this client may cause a child to start. */
  mayStart: boolean
  /** The CGI variables for a child of its own. Only a WebSocket has them. */
  variables: Record<string, string> | undefined
}

/** One client's stream. It holds its place in the log from the start, and writes once it is attached. */
export interface Session {
  attach(sink: Sink): void
  /** Returns false if the caller should stop reading until `onRoom`. A refusal is thrown, or from afar comes later. */
  send(messages: Messages, handling?: Handling, refusedLater?: (error: GatewayError) => void): boolean
  onRoom(callback: () => void): void
  /** Ends the stream with `refused`, once it has the lines that are due to it now. */
  finish(): void
  /** The client has gone, attached or not. Repeating it is harmless. */
  close(): void
}

/** Throws, with the remedy, if this kind of process lacks it. */
export function capabilityOf<K extends keyof Capabilities>(process: Process, key: K): Capabilities[K] {
  const capability = (process as Partial<Capabilities>)[key]
  if (capability) return capability
  throw noSharedChild(process.name)
}

export function noSharedChild(name: string): GatewayError {
  return new GatewayError(
    'per_connection',
    `${name} has a child for each WebSocket and none to share. Open a WebSocket to its stream, or use mode: shared.`,
  )
}
