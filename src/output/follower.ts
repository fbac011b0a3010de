import { setTimeout as pause } from 'node:timers/promises'
import type { Streams } from './entry.js'
import type { History } from './history.js'
import { OutputLog } from './log.js'
import type { Ending, Sink, SubscriberOptions } from './sink.js'
import { placeIn, type Start, type StoredHistory } from './stored-history.js'
import type { Subscriber } from './subscriber.js'

/** A log whose newest part is in memory here, as the original or as a mirror. */
export interface FollowedLog {
  live: OutputLog
  store: StoredHistory
  stallTimeout: number
  /** With this, a store that cannot be read is tried again so often. Without, a subscriber goes on with a gap. */
  retryAfter?: number
  /** How a raw stream should end, if it finds on joining the live log that the process has. */
  ended?(): Ending | undefined
}

/**
 * A subscriber that may begin further back than memory reaches. It reads the store a stretch at a time, with an
 * ordinary subscriber for each, and then joins the live log. Until then it holds the live log as a subscriber would.
 */
export class Follower {
  private subscriber: Subscriber | undefined
  private isLive = false
  private sink: Sink | undefined
  private finalEvent: { seq: number; ending: Ending } | undefined
  private isClosed = false
  private isGreeted = false
  private readonly unwatch: () => void
  private readonly stallCheck: NodeJS.Timeout
  private wake: (() => void) | undefined
  /** Nothing is held while the store cannot be read. */
  private isCutOff = false

  constructor(
    private readonly source: FollowedLog,
    readonly options: SubscriberOptions & { streams: Streams },
    private start: Start,
    /** The newest event when it connected. */
    readonly since: number,
  ) {
    if (options.slow !== 'skip') source.live.retainers.add(this.retainer)
    this.unwatch = source.live.watch(() => this.grown())
    this.stallCheck = setInterval(() => this.closeIfStalled(), 250).unref()
    // Joining at once, where it can, keeps its place even if it may not hold the log.
    if (this.canJoin && this.wanted >= source.live.history.oldestSeq) this.join()
  }

  /** Lines that are due to it from a stretch. Those of the live log are counted there. */
  get unwrittenLines(): number {
    return this.isLive ? 0 : (this.subscriber?.unwrittenLines ?? 0)
  }

  get isCatchingUp(): boolean {
    return !this.isLive && !this.isClosed
  }

  attach(sink: Sink): void {
    this.sink = sink
    const { encoding } = this.options
    const { epoch } = this.source.live.history
    const hello = { type: 'hello', process: this.source.live.name, epoch, seq: this.since }
    const greeted = (): void => {
      this.isGreeted = true
      if (this.isLive) this.subscriber?.attach(sink)
      else void this.catchUp(sink)
    }
    if (encoding.event) sink.write([encoding.event(hello, epoch, this.wanted - 1)], greeted)
    else greeted()
  }

  /** Ends the stream once it has the events through `seq`. With 0, that is as soon as it can be. */
  finishAt(seq: number, ending: Ending): void {
    if (!this.finalEvent || seq < this.finalEvent.seq) this.finalEvent = { seq, ending }
    this.grown()
  }

  close(): void {
    this.isClosed = true
    this.subscriber?.close('disconnected')
    this.release()
    this.unwatch()
    this.wake?.()
  }

  private get wanted(): number {
    return 'seq' in this.start ? this.start.seq : 1
  }

  private get canJoin(): boolean {
    return this.wanted <= this.source.live.history.newestSeq + 1
  }

  private readonly retainer = (): number => (this.isCutOff ? Number.POSITIVE_INFINITY : this.wanted)

  private grown(): void {
    const { finalEvent, source } = this
    if (this.isLive && finalEvent && finalEvent.seq <= source.live.history.newestSeq)
      this.subscriber?.finish(finalEvent.ending)
    this.wake?.()
  }

  private async catchUp(sink: Sink): Promise<void> {
    const { live } = this.source
    while (!this.isClosed) {
      if (this.finalEvent && this.finalEvent.seq < this.wanted) {
        this.close()
        return sink.end(this.finalEvent.ending)
      }
      if (!this.canJoin) {
        await new Promise<void>((resolve) => {
          this.wake = resolve
        })
        continue
      }
      const stretch = this.wanted < live.history.oldestSeq ? await this.read() : undefined
      if (this.isClosed || (this.isCutOff && this.source.retryAfter)) continue
      if (this.isCutOff && this.finalEvent?.ending === 'shutdown') {
        // The store has closed. It still has the events, so a gap would be untrue; a raw stream must not look whole.
        this.close()
        return sink.end(this.options.encoding.event ? 'shutdown' : 'unreachable')
      }
      if (!stretch || stretch.oldestSeq >= live.history.oldestSeq) return this.join()
      await this.play(stretch, sink)
    }
  }

  private async read(): Promise<History | undefined> {
    const { store, live, retryAfter } = this.source
    try {
      const stretch = await store.read(this.wanted)
      this.isCutOff = false
      return stretch
    } catch (error) {
      if (!this.isCutOff) store.unreadable(error)
      this.isCutOff = true
      live.trim()
      if (retryAfter) await pause(retryAfter, undefined, { ref: false })
      return undefined
    }
  }

  private play(stretch: History, sink: Sink): Promise<void> {
    const { live, stallTimeout } = this.source
    const policy = { slow: 'block', stallTimeout } as const
    const host = {
      name: live.name,
      ledger: live.ledger,
      logger: live.logger,
      policy: () => policy,
      setBlocked: () => {},
    }
    const subscriber = this.subscribe(new OutputLog(host, stretch))
    return new Promise((resolve) => {
      const end = (ending: Ending): void => {
        this.start = { seq: stretch.newestSeq + 1 }
        live.trim()
        resolve()
        if (ending === 'exited') return
        this.close()
        sink.end(ending)
      }
      // Any ending would do: this one only says that the stretch is over, and goes no further.
      subscriber.finish('exited')
      subscriber.attach({ write: (chunks, done) => sink.write(chunks, done), backlog: () => sink.backlog(), end })
    })
  }

  private join(): void {
    const subscriber = this.subscribe(this.source.live)
    this.isLive = true
    this.release()
    const ending = this.options.encoding.event ? undefined : this.source.ended?.()
    if (ending) subscriber.finish(ending)
    this.grown()
    if (this.sink && this.isGreeted) subscriber.attach(this.sink)
  }

  private subscribe(log: OutputLog): Subscriber {
    this.subscriber = log.subscribe({ ...this.options, ...placeIn(log.history, this.start), isGreeted: true })
    return this.subscriber
  }

  private release(): void {
    clearInterval(this.stallCheck)
    if (this.source.live.retainers.delete(this.retainer)) this.source.live.trim()
  }

  private closeIfStalled(): void {
    const { live, stallTimeout } = this.source
    const stalledFor = this.subscriber?.stalledFor(performance.now()) ?? 0
    if (stalledFor >= stallTimeout && live.isBlocked && live.retainers.has(this.retainer))
      this.subscriber?.close('stalled')
  }
}
