import type { ConsumerInfo } from '@nats-io/jetstream'
import { ANSWER_MS } from '../nats/dial.js'
import type { PoolQueue } from './queue.js'

const CHECKS_PER_PURGE = 3

/** Puts the pool's counts right after a NATS server has died with changes to the consumer that it had not saved. */
export class ConsumerCheck {
  /** Deliveries to this gateway since the last check, and between the two before. Older ones are taken to be saved. */
  private recent = 0
  private earlier = 0
  /** Deliveries that JetStream may have forgotten, and that the record does not count yet. */
  private uncounted = 0
  /** Undefined after a check that JetStream did not answer. */
  private last: { servers: string; at: number } | undefined
  private checks = 0
  /** After a power cut the queue may be behind its consumer. What is then stored under old numbers must stay. */
  private lostThrough = 0
  private running: Promise<void> | undefined

  constructor(private readonly pool: PoolQueue) {}

  get hasUnsaved(): boolean {
    return this.recent + this.earlier + this.uncounted > 0
  }

  /** Before the first delivery from a consumer. */
  begin(info: ConsumerInfo): void {
    this.recent = this.earlier = this.uncounted = 0
    this.last = this.observe(info)
  }

  delivered(): void {
    this.recent++
  }

  /** To be called about once a second. */
  run(): Promise<void> {
    const { name, directory } = this.pool
    this.running ??= this.check()
      .catch((error) => directory.connection.fault("cannot check the pool's consumer", error, name))
      .finally(() => {
        this.running = undefined
      })
    return this.running
  }

  private async check(): Promise<void> {
    const { streams } = this.pool
    const before = this.recent
    const info = await streams.consumerInfo().catch((error) => {
      if (streams.connection.isUp) this.last = undefined
      throw error
    })
    if (this.mayHaveForgotten(info)) {
      this.uncounted += this.earlier + this.recent
      this.recent = this.earlier = 0
    } else {
      this.earlier = before
      this.recent -= before
    }
    this.last = this.observe(info)
    await this.countForgotten()
    if (++this.checks % CHECKS_PER_PURGE === 0) await this.purgeAcknowledged(info)
  }

  private mayHaveForgotten(info: ConsumerInfo): boolean {
    const { servers, at } = this.observe(info)
    if (servers !== this.last?.servers) return true
    // A leader may have died and been elected again since.
    return Boolean(info.cluster?.replicas?.length) && at - this.last.at > ANSWER_MS
  }

  /** A server has a new id each time that it starts. */
  private observe({ cluster }: ConsumerInfo): { servers: string; at: number } {
    return { servers: `${cluster?.leader} ${this.pool.streams.connection.serverId}`, at: performance.now() }
  }

  /** JetStream delivers before it saves that it has, and would count the next delivery of such a message as its first. */
  private async countForgotten(): Promise<void> {
    const { pool, uncounted } = this
    if (uncounted === 0) return
    await pool.count('redelivered', uncounted)
    this.uncounted = 0
    const message = `NATS may have forgotten its last ${uncounted} deliveries to this gateway, so they count as redelivered`
    pool.directory.connection.logger.warn({ process: pool.name }, message)
  }

  /**
   * A server that comes back may have an acknowledgement and still its message, which would be pending for ever. The
   * consumer's `ack_floor` is no guide: on NATS 2.9 a redelivery can move it past a message that is still held.
   */
  private async purgeAcknowledged({ num_ack_pending, delivered }: ConsumerInfo): Promise<void> {
    const { streams, name } = this.pool
    const { losses } = streams.connection
    if (num_ack_pending > 0) return
    const state = (await streams.info('work'))?.state
    if (state && state.last_seq < delivered.stream_seq && this.lostThrough < delivered.stream_seq) {
      this.lostThrough = delivered.stream_seq
      const cause = `NATS has lost the end of the pool's queue, and will not deliver messages ${state.last_seq + 1} to ${this.lostThrough}`
      streams.connection.logger.error({ process: name }, `${cause}; delete the consumer "pool" to have them delivered`)
    }
    if (state && state.first_seq <= this.lostThrough) return
    if (!state?.messages || state.first_seq > delivered.stream_seq || losses !== streams.connection.losses) return
    const purged = await streams.purgeThrough('work', delivered.stream_seq)
    if (purged === 0) return
    streams.connection.logger.warn({ process: name }, `removed ${purged} acknowledged messages that NATS had kept`)
  }
}
