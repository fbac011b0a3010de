import { setTimeout as pause } from 'node:timers/promises'
import { JetStreamApiCodes, type JsMsg } from '@nats-io/jetstream'
import type { Ledger } from '../../core/ledger.js'
import type { Logger } from '../../core/logger.js'
import { hasEnded } from '../../core/run-end.js'
import { append, type Block } from '../../output/blocks.js'
import { costOf, type Position } from '../../output/entry.js'
import type { Follower } from '../../output/follower.js'
import { History } from '../../output/history.js'
import { type LogHost, OutputLog, type SlowPolicy } from '../../output/log.js'
import type { Part } from '../link/methods.js'
import { ANSWER_MS, RETRY_MS } from '../nats/dial.js'
import { Failures } from '../nats/failures.js'
import { hasCode } from '../nats/refusals.js'
import { Assembler, labelOf } from './blocks.js'
import { StreamConsumer } from './consumer.js'
import type { Store } from './store.js'

export interface MirrorHost {
  readonly name: string
  readonly ledger: Ledger
  policy(): SlowPolicy
  /** It has read this much more, in the measure of history's bound. */
  progressed?(cost: number): void
  /** The event with this seq says that the process has ended. */
  ended?(seq: number, state: 'exited' | 'failed'): void
  /** It cannot read, and waiting will not mend that. */
  unreadable(cause: string): void
}

/** A live copy of another gateway's log. One consumer feeds it, and it serves all of this gateway's subscribers. */
export class Mirror implements LogHost {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly log: OutputLog
  private readonly failures: Failures
  /** Since when it has had no consumer. */
  private failedAt: number | undefined
  private isClosed = false
  private consumer: StreamConsumer | undefined
  private resume: (() => void) | undefined
  /** How many messages of this format have come, and where the last block among them ends, decoded or not. */
  private messages = 0
  private offered = 0
  /** Since when it has been behind with no message coming. */
  private lag: { messages: number; since: number } | undefined

  constructor(
    private readonly host: MirrorHost,
    readonly store: Store,
    start: Position,
    limit: number,
  ) {
    this.name = host.name
    this.ledger = host.ledger
    this.logger = store.connection.logger
    this.failures = new Failures(store.connection, 'cannot read stored output', host.name)
    this.log = new OutputLog(this, new History(limit, store.epoch))
    this.log.history.skipTo(start)
    store.connection.on('down', this.interrupt)
    void this.run()
  }

  /** It has been unable to read for longer than it takes to replace a consumer. */
  get isFailing(): boolean {
    return this.failedAt !== undefined && performance.now() - this.failedAt > ANSWER_MS
  }

  policy(): SlowPolicy {
    return this.host.policy()
  }

  setBlocked(blocked: boolean): void {
    if (!blocked) this.resume?.()
  }

  /** All before `stored` was stored. If that does not arrive, no later block need come to show that it is missing. */
  expect(stored: Position): void {
    const { log, store, messages } = this
    const now = performance.now()
    if (log.history.end.seq >= stored.seq || log.isBlocked) this.lag = undefined
    else if (messages !== this.lag?.messages) this.lag = { messages, since: now }
    if (!this.lag || now - this.lag.since < ANSWER_MS) return
    this.lag.since = now
    store.end().then(
      (end) => {
        // The answer comes behind whatever was on its way.
        if (messages === this.messages && !log.isBlocked && !this.isClosed) this.recover(stored, end)
      },
      (error) => store.connection.fault('cannot read stored output', error, this.name),
    )
  }

  close(): void {
    this.isClosed = true
    this.store.connection.off('down', this.interrupt)
    this.interrupt()
    this.resume?.()
  }

  private readonly interrupt = (): void => this.consumer?.close()

  /** What JetStream still has is read by another consumer. What it has lost, or cannot be decoded, is a gap. */
  private recover(stored: Position, storeEnd: Position): void {
    const { seq } = this.log.history.end
    if (seq >= stored.seq) return
    if (storeEnd.seq <= Math.max(seq, this.offered)) {
      this.log.skipTo(stored)
    } else if (this.failedAt === undefined) {
      this.store.connection.fault('replacing a consumer of stored output', `it has not brought event ${seq}`, this.name)
      this.interrupt()
    }
  }

  private async run(): Promise<void> {
    while (!this.isClosed) {
      try {
        await this.consume()
      } catch (error) {
        if (this.isClosed) return
        // The owner has yet to create the stream. If it cannot, it says so itself.
        if (hasCode(error, JetStreamApiCodes.StreamNotFound)) this.failures.clear()
        else this.failures.add(error)
        this.failedAt ??= performance.now()
        if (this.failures.lasting) this.host.unreadable(this.failures.lasting)
        await pause(RETRY_MS, undefined, { ref: false })
      }
    }
  }

  /** At any doubt about a consumer it is dropped, and another begins where the copy ends. */
  private async consume(): Promise<void> {
    const { store } = this
    const { first } = await store.seek((end) => end.seq > this.log.history.end.seq)
    this.consumer = await StreamConsumer.open(store, first)
    this.failedAt = undefined
    const assembler = new Assembler()
    try {
      if (!this.isClosed) await this.consumer.read((message) => this.take(assembler, message))
    } finally {
      this.consumer.close()
    }
  }

  private async take(assembler: Assembler, { headers, data }: JsMsg): Promise<void> {
    // Only now: a consumer may be granted, and then every fetch from it refused.
    this.failures.clear()
    const block = this.store.leniently(() => {
      const label = labelOf(headers)
      this.messages++
      if (label.piece === label.pieces) this.offered = label.end.seq
      return assembler.add(label, data)
    })
    if (!block) return
    while (this.log.isBlocked && !this.isClosed) {
      await new Promise<void>((resolve) => {
        this.resume = resolve
      })
    }
    if (!this.isClosed) this.add(block)
  }

  private add({ start, entries }: Block): void {
    const { log, host } = this
    if (start.seq > log.history.newestSeq + 1) log.skipTo(start)
    let cost = 0
    for (const entry of entries) {
      if (!append(log.history, entry)) continue
      cost += costOf(entry)
      // Whether a replica was the last one, only the owner knows. It says so in its answers to reports.
      const state = entry.type === 'state' && entry.event.replica === undefined && entry.event.state
      if (hasEnded(state)) host.ended?.(entry.seq, state)
    }
    log.publish()
    host.progressed?.(cost)
  }
}

/** What this gateway has counted for the subscribers to a mirror. */
export function partOf(ledger: Ledger, mirror: Mirror | undefined, followers: Set<Follower>): Part {
  let pending = ledger.inFlight.lines + (mirror?.log.unwrittenLines ?? 0)
  for (const follower of followers) pending += follower.unwrittenLines
  return { subscribers: followers.size, output: ledger.output.tally(pending), drops: { ...ledger.output.dropped } }
}
