import { randomUUID } from 'node:crypto'
import { messageOf } from '../../core/errors.js'
import type { McpCounts } from '../../core/wire.js'
import { JsonObject } from '../../json/text.js'
import { ShortLivedMap, ShortLivedSet } from '../../util/short-lived.js'
import { callIdOf, errorResponse } from '../jsonrpc-messages.js'
import type { Caller, Cancel } from './calls.js'
import { EventLog, type EventLogHost, type EventStream } from './event-log.js'
import { ERROR, McpError, objectAt } from './messages.js'
import type { McpHost } from './own-child.js'
import { SessionReply } from './session-reply.js'
import type { McpResponse, Posted } from './transport.js'

/** The child behind a session: its own, or its share of one. */
export interface Backend {
  call(message: JsonObject, caller: Caller): Cancel
  tell(message: JsonObject): void
  /** Only a child of the session's own can be held up by its client. */
  setPaused?(paused: boolean): void
  release(): Promise<void> | void
}

const FIRST_PRIMED_REVISION = '2025-11-25'
/** These are about the server and not about a request, so they belong on the session's own stream. */
const ABOUT_THE_SERVER = /^notifications\/(\w+\/list_changed|resources\/updated)$/

/** One client of a revision that begins with `initialize`. */
export class McpSession implements EventLogHost {
  readonly id = randomUUID()
  readonly events = new EventLog(this)
  readonly replies = new ShortLivedSet<SessionReply>()
  readonly counts: McpCounts
  readonly limit: number
  revision: string | undefined
  /** With the transport of 2024-11-05, the one stream that carries everything. */
  sse: McpResponse | undefined
  private readonly backend: Backend
  private readonly ownStream: EventStream = this.events.create()
  private readonly cancels = new ShortLivedMap<string, Cancel>()
  private readonly connections = new ShortLivedSet<McpResponse>()
  private readonly behind = new Set<McpResponse>()
  private readonly idle: NodeJS.Timeout
  private closing: Promise<void> | undefined

  constructor(
    { stdio: { config }, counts }: McpHost,
    /** Stands for the token that opened it. */
    readonly caller: string,
    backendFor: (session: McpSession) => Backend,
    private readonly onClose: () => void,
  ) {
    this.counts = counts
    this.limit = config.stdout.history
    this.backend = backendFor(this)
    this.idle = setTimeout(() => this.connections.size === 0 && this.close(), config.mcp.idle).unref()
  }

  get takesPriming(): boolean {
    return (this.revision ?? '') >= FIRST_PRIMED_REVISION
  }

  /** The client learns the session's id only from a result, so after anything else the session is of no use. */
  initialize(message: JsonObject, response: McpResponse): void {
    this.connected(response, () => void this.close())
    const answer = (json: Buffer | undefined): void => {
      const result = objectAt(JsonObject.from(json), 'result')
      this.revision = result?.string('protocolVersion')
      if (result) response.setSession(this.id)
      response.answer(200, json)
      this.disconnected(response)
      if (!result) void this.close()
    }
    this.call(message, { notify: (json) => this.events.add(this.ownStream, json), answer })
  }

  post({ messages, isBatch }: Posted, response: McpResponse): void {
    const { sse } = this
    const calls = messages.filter((message) => callIdOf(message) !== undefined).length
    const toSse = (json: Buffer | undefined): void => json && sse?.event(json, { name: 'message' })
    const reply = calls > 0 && !sse ? new SessionReply(this, response, calls, isBatch) : undefined
    const caller = reply ?? { wantsLogs: true, notify: toSse, answer: toSse }
    if (!reply) this.idle.refresh()
    for (const message of messages) {
      try {
        if (callIdOf(message) === undefined) this.tell(message)
        else this.call(message, caller)
      } catch (error) {
        // Once part of a batch is on its way, the rest can only be refused call by call.
        const id = callIdOf(message)
        if (isBatch && id !== undefined) caller.answer(errorResponse(id, ERROR.transport, messageOf(error)))
        else if (isBatch && calls > 0) this.counts.dropped.undelivered++
        else {
          reply?.abandon()
          throw error
        }
      }
    }
    if (!reply) response.answer(202)
  }

  listen(response: McpResponse, lastEventId: string | undefined): void {
    const place =
      lastEventId === undefined ? { stream: this.ownStream, after: undefined } : this.events.find(lastEventId)
    if (!place) {
      const remedy = 'Repeat the request, or raise stdout.history.'
      throw new McpError(400, ERROR.transport, `The events after that Last-Event-ID are no longer kept. ${remedy}`)
    }
    // Any stream, even an empty one, would have the client come back for more.
    if (place.stream.isOver && place.after === place.stream.last) response.answer(204)
    else this.events.attach(place.stream, response, place.after)
  }

  /** Takes a request or notification of the server's that names no call. It most likely concerns the newest. */
  deliver(message: JsonObject): void {
    const { connections, response } = this.ownStream
    const isForOwnStream = connections > 0 && ABOUT_THE_SERVER.test(message.string('method') ?? '')
    const replies = isForOwnStream ? [] : [...this.replies]
    const reply =
      replies.findLast(({ isConnected }) => isConnected) ??
      (response ? undefined : replies.findLast(({ isResumable }) => isResumable))
    if (this.sse) this.sse.event(message.bytes, { name: 'message' })
    else if (reply) reply.notify(message.bytes)
    else this.events.add(this.ownStream, message.bytes)
  }

  connected(response: McpResponse, onClose: () => void): void {
    this.connections.add(response)
    response.onClose = () => {
      this.disconnected(response)
      onClose()
    }
    if (this.backend.setPaused) response.onPressure = (isBehind) => this.setBehind(response, isBehind)
  }

  disconnected(response: McpResponse): void {
    this.connections.delete(response)
    this.setBehind(response, false)
    if (!this.closing && this.connections.size === 0) this.idle.refresh()
  }

  /** Settles once its child has stopped. */
  close(): Promise<void> {
    if (this.closing) return this.closing
    this.closing = Promise.resolve()
    clearTimeout(this.idle)
    this.onClose()
    this.closing = Promise.resolve(this.backend.release())
    for (const cancel of this.cancels.values()) cancel()
    this.events.close()
    this.sse?.end()
    return this.closing
  }

  private call(message: JsonObject, caller: Caller): void {
    const id = callIdOf(message) as string
    // A client may well reuse an id that is open, and each of those calls must still end with the session.
    const key = this.cancels.get(id) ? `${id} ${randomUUID()}` : id
    let isOpen = true
    const cancel = this.backend.call(message, {
      wantsLogs: caller.wantsLogs,
      notify: (json) => caller.notify(json),
      answer: (json) => {
        isOpen = false
        this.cancels.delete(key)
        caller.answer(json ?? (this.closing && errorResponse(id, ERROR.transport, 'The session has ended.')))
      },
    })
    if (isOpen) this.cancels.set(key, cancel)
  }

  private tell(message: JsonObject): void {
    if (message.string('method') !== 'notifications/cancelled') this.backend.tell(message)
    else this.cancels.get(objectAt(message, 'params')?.token('requestId') ?? '')?.(message)
  }

  private setBehind(response: McpResponse, isBehind: boolean): void {
    if (isBehind) this.behind.add(response)
    else if (!this.behind.delete(response)) return
    this.backend.setPaused?.(this.behind.size > 0)
  }
}
