import { setTimeout as pause } from 'node:timers/promises'
import { AckPolicy, type ConsumerMessages, DeliverPolicy, type JsMsg } from '@nats-io/jetstream'
import { nanos } from '@nats-io/transport-node'
import { messageOf } from '../../errors.js'
import type { Ledger } from '../../ledger.js'
import type { Logger } from '../../logger.js'
import { costOf, type Position } from '../../output/entry.js'
import { History } from '../../output/history.js'
import { type LogHost, OutputLog, type SlowPolicy } from '../../output/log.js'
import { RETRY_MS } from '../dial.js'
import { Assembler, append, type Block, labelOf } from './blocks.js'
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

const FETCH = { max_bytes: 4 * 1024 * 1024, expires: 10_000, idle_heartbeat: 1000 }
/** JetStream removes the consumer of a gateway that has died after this long. */
const CONSUMER_IDLE_MS = 30_000

/** A live copy of another gateway's log. One consumer feeds it, and it serves all of this gateway's subscribers. */
export class Mirror implements LogHost {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly log: OutputLog
  /** Why it is not reading, if it is not. */
  fault: string | undefined
  private isClosed = false
  private fetching: ConsumerMessages | undefined
  private resume: (() => void) | undefined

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

  policy(): SlowPolicy {
    return this.host.policy()
  }

  setBlocked(blocked: boolean): void {
    if (!blocked) this.resume?.()
  }

  close(): void {
    this.isClosed = true
    this.store.connection.off('down', this.interrupt)
    this.interrupt()
    this.resume?.()
  }

  private readonly interrupt = (): void => void this.fetching?.stop()

  private async run(): Promise<void> {
    while (!this.isClosed) {
      try {
        await this.consume()
      } catch (error) {
        if (messageOf(error) !== this.fault) this.store.connection.fault('cannot read stored output', error, this.name)
        this.fault = messageOf(error)
        await pause(RETRY_MS, undefined, { ref: false })
      }
    }
  }

  /** At any doubt about a consumer it is dropped, and another begins where the copy ends. */
  private async consume(): Promise<void> {
    const { connection, stream, subject } = this.store
    const { losses } = connection
    const { first } = await this.store.seek((end) => end.seq > this.log.history.newestSeq + 1)
    const consumer = await connection.use(async ({ manager, streams }) => {
      const info = await manager.consumers.add(stream, {
        filter_subject: subject,
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: first,
        ack_policy: AckPolicy.None,
        inactive_threshold: nanos(CONSUMER_IDLE_MS),
        mem_storage: true,
        num_replicas: 1,
      })
      return streams.consumers.getConsumerFromInfo(info)
    })
    this.fault = undefined
    const assembler = new Assembler()
    const isWanted = (): boolean => !this.isClosed && losses === connection.losses
    try {
      for (let delivered = 0; isWanted(); ) {
        this.fetching = await consumer.fetch(FETCH)
        if (!isWanted()) return
        for await (const message of this.fetching) {
          if (message.info.deliverySequence !== ++delivered || !isWanted()) return
          await this.take(assembler, message)
        }
        // A message lost between two servers would go unnoticed until the next one came.
        if (
          isWanted() &&
          this.fetching.getReceived() === 0 &&
          (await consumer.info()).delivered.consumer_seq > delivered
        )
          return
      }
    } finally {
      this.interrupt()
      connection
        .use(() => consumer.delete())
        .catch((error) => this.logger.debug({}, `a consumer is left to expire: ${messageOf(error)}`))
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
