import { setTimeout as pause } from 'node:timers/promises'
import type { JsMsg } from '@nats-io/jetstream'
import { messageOf } from '../../errors.js'
import type { Ledger } from '../../ledger.js'
import type { Logger } from '../../logger.js'
import { costOf, type Position } from '../../output/entry.js'
import { History } from '../../output/history.js'
import { type LogHost, OutputLog, type SlowPolicy } from '../../output/log.js'
import { ANSWER_MS, RETRY_MS } from '../dial.js'
import { Assembler, append, type Block, labelOf } from './blocks.js'
import { StreamConsumer } from './consumer.js'
import type { Store } from './store.js'

export interface MirrorHost {
  readonly name: string
  readonly ledger: Ledger
  policy(): SlowPolicy
  /** It has read this much more, in the measure of history's bound. */
  progressed(cost: number): void
  /** The event with this seq says that the process has ended. */
  ended(seq: number, state: 'exited' | 'failed'): void
}

/** A live copy of another gateway's log. One consumer feeds it, and it serves all of this gateway's subscribers. */
export class Mirror implements LogHost {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly log: OutputLog
  /** Why it is not reading, if it is not. */
  private fault: { cause: string; since: number } | undefined
  private isClosed = false
  private consumer: StreamConsumer | undefined
  private resume: (() => void) | undefined
  /** Where the copy ended when it was last found to be behind, and since when. */
  private lag = { seq: 0, since: 0 }

  constructor(
    private readonly host: MirrorHost,
    readonly store: Store,
    start: Position,
    limit: number,
  ) {
    this.name = host.name
    this.ledger = host.ledger
    this.logger = store.connection.logger
    this.log = new OutputLog(this, new History(limit, store.epoch))
    this.log.history.skipTo(start)
    store.connection.on('down', this.interrupt)
    void this.run()
  }

  /** It has been unable to read for longer than it takes to replace a consumer. */
  get isFailing(): boolean {
    return this.fault !== undefined && performance.now() - this.fault.since > ANSWER_MS
  }

  policy(): SlowPolicy {
    return this.host.policy()
  }

  setBlocked(blocked: boolean): void {
    if (!blocked) this.resume?.()
  }

  /** All before `stored` was stored. If JetStream has lost it since, no later block need come to show the gap. */
  expect(stored: Position): void {
    const { log, store } = this
    const { seq } = log.history.end
    const now = performance.now()
    if (seq >= stored.seq || log.isBlocked) return
    if (seq !== this.lag.seq) this.lag = { seq, since: now }
    if (now - this.lag.since < ANSWER_MS) return
    this.lag.since = now
    store.end().then(
      (end) => {
        if (end.seq <= seq && log.history.end.seq === seq && !log.isBlocked && !this.isClosed) log.skipTo(stored)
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

  private async run(): Promise<void> {
    while (!this.isClosed) {
      try {
        await this.consume()
      } catch (error) {
        const cause = messageOf(error)
        if (cause !== this.fault?.cause) this.store.connection.fault('cannot read stored output', error, this.name)
        this.fault = { cause, since: this.fault?.since ?? performance.now() }
        await pause(RETRY_MS, undefined, { ref: false })
      }
    }
  }

  /** At any doubt about a consumer it is dropped, and another begins where the copy ends. */
  private async consume(): Promise<void> {
    const { store } = this
    const { first } = await store.seek((end) => end.seq > this.log.history.end.seq)
    this.consumer = await StreamConsumer.open(store, first)
    this.fault = undefined
    const assembler = new Assembler()
    try {
      if (!this.isClosed) await this.consumer.read((message) => this.take(assembler, message))
    } finally {
      this.consumer.close()
    }
  }

  private async take(assembler: Assembler, { headers, data }: JsMsg): Promise<void> {
    const block = this.store.leniently(() => assembler.add(labelOf(headers), data))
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
      const state = entry.type === 'state' && entry.event.state
      if (state === 'exited' || state === 'failed') host.ended(entry.seq, state)
    }
    log.publish()
    host.progressed(cost)
  }
}
