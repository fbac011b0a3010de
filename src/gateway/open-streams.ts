import { within } from '../util/deadline.js'
import { ShortLivedSet } from '../util/short-lived.js'
import type { Grant } from './access.js'
import type { Gateway } from './gateway.js'

/** A response that stays open: a WebSocket, a live HTTP stream or a long poll. */
export interface OpenStream {
  readonly grant: Grant
  /** Called once in every `server.ping`. */
  ping?(): void
  /** The gateway is stopping. A subscriber needs no telling: its log ends it after its last line. */
  shutdown?(): void
  /** Ends it now, whatever is unsent. */
  cut(why: 'revoked' | 'shutdown'): void
}

/** How long subscribers have, once the children are gone, to take their last lines. */
const DRAIN_MS = 5000

export class OpenStreams {
  private readonly open = new ShortLivedSet<OpenStream>()
  private pings: NodeJS.Timeout
  private onEmpty: (() => void) | undefined
  private draining: Promise<void> | undefined

  constructor(private readonly gateway: Gateway) {
    let period = gateway.config.server.ping
    this.pings = this.pingEvery(period)
    gateway.on('reconfigured', () => {
      for (const stream of this.open) if (!stream.grant.survives(gateway.config)) stream.cut('revoked')
      if (period === gateway.config.server.ping) return
      period = gateway.config.server.ping
      clearInterval(this.pings)
      this.pings = this.pingEvery(period)
    })
  }

  add(stream: OpenStream): void {
    this.open.add(stream)
    // It may have been let in before a reload, and only now have opened.
    if (!stream.grant.survives(this.gateway.config)) stream.cut('revoked')
  }

  delete(stream: OpenStream): void {
    this.open.delete(stream)
    if (this.open.size === 0) this.onEmpty?.()
  }

  drain(): Promise<void> {
    this.draining ??= this.drainOnce()
    return this.draining
  }

  private async drainOnce(): Promise<void> {
    clearInterval(this.pings)
    const empty = new Promise<void>((resolve) => {
      this.onEmpty = resolve
      if (this.open.size === 0) resolve()
    })
    for (const stream of this.open) stream.shutdown?.()
    await within(DRAIN_MS, empty, () => {
      this.gateway.logger.warn({}, `cut off ${this.open.size} clients that had not taken their last lines and closed`)
      for (const stream of this.open) stream.cut('shutdown')
    })
    // One more turn, for the answers to requests that the stopping has just settled.
    await new Promise(setImmediate)
  }

  private pingEvery(period: number): NodeJS.Timeout {
    return setInterval(() => {
      for (const stream of this.open) stream.ping?.()
    }, period).unref()
  }
}
