import type { Caller } from './calls.js'
import { ERROR, errorCodeOf } from './messages.js'
import type { McpResponse } from './transport.js'

/** A call that takes longer gets a stream, whose comments keep proxies from giving up on it. */
const QUIET_MS = 10_000

const STATUS_OF = new Map<number | undefined, number>([
  [ERROR.methodNotFound, 404],
  [ERROR.headerMismatch, 400],
  [ERROR.missingCapability, 400],
  [ERROR.unsupportedVersion, 400],
])

/** The answer to one request without a session: plain JSON, or a stream if notifications come first. */
export class StatelessReply implements Caller {
  private readonly timer = setTimeout(() => this.startStream(), QUIET_MS)
  private isStream = false

  constructor(
    private readonly response: McpResponse,
    readonly wantsLogs: boolean,
    private readonly onAnswer?: (json: Buffer) => void,
  ) {}

  notify(json: Buffer): void {
    this.startStream()
    this.response.event(json)
  }

  answer(json: Buffer | undefined): void {
    this.abandon()
    if (json) this.onAnswer?.(json)
    if (json && !this.isStream) {
      this.response.answer((json.includes('"error"') && STATUS_OF.get(errorCodeOf(json))) || 200, json)
      return
    }
    this.startStream()
    if (json) this.response.event(json)
    this.response.end()
  }

  abandon(): void {
    clearTimeout(this.timer)
  }

  private startStream(): void {
    if (!this.isStream) this.response.beginStream()
    this.isStream = true
  }
}
