import type { Ledger } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import type { Position } from './entry.js'
import type { From, History } from './history.js'
import { SharedEncodings } from './shared-encodings.js'
import type { Ending, SubscriberOptions } from './sink.js'
import { type Source, Subscriber } from './subscriber.js'

export interface SlowPolicy {
  slow: 'block' | 'skip'
  stallTimeout: number
}

export interface LogHost {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  policy(): SlowPolicy
  /** History is full of events that a subscriber still needs: stop adding, or go on again. */
  setBlocked(blocked: boolean): void
}

/** A history with its readers. It keeps the history within its bound, by blocking the writer or skipping readers. */
export class OutputLog implements Source {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  encodings: SharedEncodings
  readonly subscribers = new Set<Subscriber>()
  /** Readers that are no subscribers. Each gives the first event that must stay, and calls `trim` when that moves. */
  readonly retainers = new Set<() => number>()
  private readonly watchers = new Set<() => void>()
  /** While blocked: the subscribers that need the events through `contested`, which are next to go. */
  private readonly holders = new Set<Subscriber>()
  private contested = 0
  private stallCheck: NodeJS.Timeout | undefined
  private trimming = false

  constructor(
    private readonly host: LogHost,
    readonly history: History,
  ) {
    this.name = host.name
    this.ledger = host.ledger
    this.logger = host.logger
    this.encodings = new SharedEncodings(history.epoch)
  }

  /** Lines that are due to subscribers and still in history. */
  get unwrittenLines(): number {
    let lines = 0
    for (const subscriber of this.subscribers) lines += subscriber.unwrittenLines
    return lines
  }

  get isBlocked(): boolean {
    return this.stallCheck !== undefined
  }

  /** Makes a log that has had no event and no reader the continuation of a stored one. */
  resume(epoch: string, position: Position): void {
    this.history.epoch = epoch
    this.history.skipTo(position)
    this.encodings = new SharedEncodings(epoch)
  }

  subscribe(options: From & SubscriberOptions): Subscriber {
    const subscriber = new Subscriber(this, options)
    this.subscribers.add(subscriber)
    this.encodings.join(subscriber.encoding)
    return subscriber
  }

  /** Calls `watcher` whenever the log grows, until the returned function is called. */
  watch(watcher: () => void): () => void {
    this.watchers.add(watcher)
    return () => this.watchers.delete(watcher)
  }

  /** Passes on what has been added to the history. Readers have their turn before anything is evicted. */
  publish(): void {
    this.trimming = true
    for (const subscriber of this.subscribers) subscriber.wake()
    for (const watcher of this.watchers) watcher()
    this.trimming = false
    this.trim()
  }

  /** For a copy of another log, from which the events before `position` are missing. */
  skipTo({ seq, stdoutBefore, stderrBefore }: Position): void {
    const { end } = this.history
    // After a crash the original counts on from its disk, which may have had fewer lines than this copy.
    this.history.skipTo({
      seq,
      stdoutBefore: Math.max(stdoutBefore, end.stdoutBefore),
      stderrBefore: Math.max(stderrBefore, end.stderrBefore),
    })
    this.holders.clear()
    for (const subscriber of this.subscribers) subscriber.overtaken()
    this.publish()
  }

  finish(ending: Ending, which: 'raw' | 'all'): void {
    for (const subscriber of this.subscribers) {
      if (which === 'all' || !subscriber.encoding.event) subscriber.finish(ending)
    }
  }

  advanced(subscriber: Subscriber): void {
    if (subscriber.next > this.contested && this.holders.delete(subscriber)) this.trim()
  }

  left(subscriber: Subscriber): void {
    this.subscribers.delete(subscriber)
    this.encodings.leave(subscriber.encoding)
    if (this.holders.delete(subscriber)) this.trim()
  }

  trim(): void {
    const { history } = this
    if (this.trimming || this.holders.size > 0) return
    let through = history.nextToEvict()
    if (through !== undefined) {
      const blocking = [...this.subscribers].filter((subscriber) => this.blocks(subscriber))
      let needed = blocking.reduce((least, { next }) => Math.min(least, next), Number.POSITIVE_INFINITY)
      if (this.host.policy().slow === 'block')
        for (const retainer of this.retainers) needed = Math.min(needed, retainer())
      for (; through !== undefined && through < needed; through = history.nextToEvict()) {
        this.encodings.forget(history.evictThrough(through))
      }
      this.contested = through ?? 0
      for (const subscriber of blocking) if (subscriber.next <= this.contested) this.holders.add(subscriber)
      for (const subscriber of this.subscribers) subscriber.skipEvicted()
    }
    this.setBlocked(through !== undefined)
  }

  private blocks(subscriber: Subscriber): boolean {
    return subscriber.next <= subscriber.lastSeq && subscriber.slow !== 'skip' && this.host.policy().slow === 'block'
  }

  private setBlocked(blocked: boolean): void {
    if (blocked === (this.stallCheck !== undefined)) return
    clearInterval(this.stallCheck)
    const period = Math.min(250, this.host.policy().stallTimeout / 8)
    this.stallCheck = blocked ? setInterval(() => this.closeStalled(), period) : undefined
    this.host.setBlocked(blocked)
  }

  /** Every subscriber is sampled, so that several stalled ones cost the child one timeout and not one each. */
  private closeStalled(): void {
    const { stallTimeout } = this.host.policy()
    const now = performance.now()
    for (const subscriber of this.subscribers) {
      if (subscriber.stalledFor(now) < stallTimeout || !this.holders.has(subscriber)) continue
      this.logger.warn({ process: this.name }, 'closed a subscriber that held the child up and took nothing')
      subscriber.close('stalled')
    }
  }
}
