import type { ShortLivedSet } from '../../util/short-lived.js'
import { arrayOf } from '../open-calls.js'
import type { Caller } from './calls.js'
import type { EventLog, EventLogHost, EventStream } from './event-log.js'
import type { McpResponse } from './transport.js'

/** A call that takes longer gets a stream, since only a stream can be resumed. */
const QUICK_MS = 50

/** The answer to one POST of a session: plain JSON if the responses come first and soon, or else a stream. */
export class SessionReply implements Caller {
  readonly wantsLogs = true
  private readonly responses: Buffer[] = []
  private readonly timer = setTimeout(() => this.startStream(), QUICK_MS)
  private stream: EventStream | undefined
  private isGone = false

  constructor(
    private readonly session: EventLogHost & {
      readonly events: EventLog
      readonly replies: ShortLivedSet<SessionReply>
    },
    private readonly response: McpResponse,
    private missing: number,
    private readonly isBatch: boolean,
  ) {
    session.replies.add(this)
    session.connected(response, () => {
      this.isGone = true
    })
  }

  get isConnected(): boolean {
    return this.stream ? this.stream.response !== undefined : !this.isGone
  }

  get isResumable(): boolean {
    return this.stream !== undefined && (this.session.takesPriming || this.stream.written > 0)
  }

  notify(json: Buffer): void {
    this.startStream()
    if (this.stream) this.session.events.add(this.stream, json)
    else this.session.counts.dropped.undelivered++
  }

  answer(json: Buffer | undefined): void {
    if (json && !this.stream && !this.isGone) this.responses.push(json)
    else if (json) this.notify(json)
    if (--this.missing > 0) return
    // A request must be answered with JSON or with a stream, even when it was cancelled.
    if (this.responses.length === 0) this.startStream()
    this.abandon()
    if (this.stream) this.session.events.finish(this.stream)
    else if (!this.isGone) this.response.answer(200, this.isBatch ? arrayOf(this.responses) : this.responses[0])
  }

  /** Takes it off the session's books. */
  abandon(): void {
    clearTimeout(this.timer)
    this.session.replies.delete(this)
    if (!this.stream) this.session.disconnected(this.response)
  }

  private startStream(): void {
    if (this.stream || this.isGone) return
    const { events } = this.session
    this.stream = events.create()
    events.attach(this.stream, this.response)
    for (const json of this.responses.splice(0)) events.add(this.stream, json)
  }
}
