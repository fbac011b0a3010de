import type { ConsumerInfo, StoredMsg, StreamConfig, StreamInfo } from '@nats-io/jetstream'
import { AckPolicy, DiscardPolicy, JetStreamApiCodes, RetentionPolicy, StorageType } from '@nats-io/jetstream'
import { nanos } from '@nats-io/transport-node'
import { MOST_LETTER_BYTES, MOST_LETTERS } from '../../input/dead-letters.js'
import { KEY_LIFETIME_MS, MOST_KEYS, MOST_REPLY_BYTES } from '../../input/idempotency.js'
import type { Connection } from '../nats/connection.js'
import { FORMAT, POOL_STREAMS, type PoolStream } from '../nats/names.js'
import { againIfRefused, hasCode } from '../nats/refusals.js'
import { unlessMissing } from '../output/stream.js'

export const CONSUMER = 'pool'
/** What a gateway holds goes to another once it has given no sign for so long. */
export const ACK_WAIT_MS = 12_000
const KEY_BYTES = 64 * 1024 * 1024
const MOST_PULLS = 10_000

/** One pool's streams in JetStream. Every method throws while NATS is down. */
export class PoolStreams {
  constructor(
    readonly connection: Connection,
    readonly pool: string,
  ) {}

  name(kind: PoolStream): string {
    return this.connection.names.poolStream(kind, this.pool)
  }

  subject(kind: PoolStream, last: string | number): string {
    return this.connection.names.poolSubject(kind, this.pool, String(last))
  }

  /** Creates what is missing, and brings the bounds up to date. Gives the consumer that all gateways pull from. */
  async ensure(queueBytes: number): Promise<ConsumerInfo> {
    const { size, age } = this.connection.config.retention
    const keyed = { max_age: nanos(KEY_LIFETIME_MS), max_msgs: MOST_KEYS }
    const bounds: Record<PoolStream, Partial<StreamConfig>> = {
      work: { max_bytes: queueBytes },
      dead: { max_bytes: MOST_LETTER_BYTES, max_msgs: MOST_LETTERS },
      log: { max_bytes: size, max_age: nanos(age) },
      keys: { ...keyed, max_bytes: KEY_BYTES, max_msgs_per_subject: 1 },
      replies: { ...keyed, max_bytes: MOST_REPLY_BYTES },
    }
    await Promise.all(POOL_STREAMS.map((kind) => againIfRefused(() => this.ensureStream(kind, bounds[kind]))))
    // To add one that exists is an update, which a cluster would have to agree on at each join.
    const known = await this.consumerInfo().catch((error) => {
      if (!hasCode(error, JetStreamApiCodes.ConsumerNotFound)) throw error
    })
    return (
      known ??
      this.connection.use(({ manager }) =>
        manager.consumers.add(this.name('work'), {
          durable_name: CONSUMER,
          ack_policy: AckPolicy.Explicit,
          ack_wait: nanos(ACK_WAIT_MS),
          max_ack_pending: -1,
          max_waiting: MOST_PULLS,
        }),
      )
    )
  }

  /** Undefined while the stream does not exist. */
  info(kind: PoolStream): Promise<StreamInfo | undefined> {
    const name = this.name(kind)
    return this.connection.use(async ({ manager: { streams } }) => {
      const info = await streams.info(name).catch(unlessMissing)
      if (info) return info
      // A server that is catching up may deny a stream. The list comes from the cluster's leader alone.
      for await (const listed of streams.names()) if (listed === name) return streams.info(name)
      return undefined
    })
  }

  consumerInfo(): Promise<ConsumerInfo> {
    return this.connection.use(({ manager }) => manager.consumers.info(this.name('work'), CONSUMER))
  }

  /** By its number, or the newest of a subject by that subject's last token. */
  async get(kind: PoolStream, which: number | string): Promise<StoredMsg | undefined> {
    const query = typeof which === 'number' ? { seq: which } : { last_by_subj: this.subject(kind, which) }
    return (await this.connection.use(({ manager }) => manager.streams.getMessage(this.name(kind), query))) ?? undefined
  }

  /** Returns whether the message was there. */
  async remove(kind: PoolStream, seq: number): Promise<boolean> {
    if (!(await this.get(kind, seq))) return false
    return this.connection.use(({ manager }) => manager.streams.deleteMessage(this.name(kind), seq, false))
  }

  /** Removes one subject's messages, or all. Gives how many that was. */
  async purge(kind: PoolStream, last?: string): Promise<number> {
    const options = last === undefined ? undefined : { filter: this.subject(kind, last) }
    return (await this.connection.use(({ manager }) => manager.streams.purge(this.name(kind), options))).purged
  }

  /** Removes the messages up to and including `seq`. Gives how many that was. */
  async purgeThrough(kind: PoolStream, seq: number): Promise<number> {
    return (await this.connection.use(({ manager }) => manager.streams.purge(this.name(kind), { seq: seq + 1 }))).purged
  }

  /** Returns whether it holds no message and no dead letter. If so, it takes no more until `ensure`. */
  async closeIfEmpty(): Promise<boolean> {
    const [work, dead] = await Promise.all([this.info('work'), this.info('dead')])
    if (work?.state.messages || dead?.state.messages) return false
    if (!work || (await this.listenOn('closed')).state.messages === 0) return true
    await this.listenOn('*')
    return false
  }

  async delete(): Promise<void> {
    await this.connection.use(({ manager }) =>
      Promise.all(POOL_STREAMS.map((kind) => manager.streams.delete(this.name(kind)).catch(unlessMissing))),
    )
  }

  private listenOn(last: string): Promise<StreamInfo> {
    const subjects = [this.subject('work', last)]
    return this.connection.use(({ manager }) => manager.streams.update(this.name('work'), { subjects }))
  }

  private async ensureStream(kind: PoolStream, bounds: Partial<StreamConfig>): Promise<void> {
    const { connection } = this
    const name = this.name(kind)
    const subjects = [this.subject(kind, '*')]
    const fixed = {
      description: `linegate: ${kind} of the pool ${this.pool}, format ${FORMAT}`,
      storage: StorageType.File,
      ...(kind === 'work' && { retention: RetentionPolicy.Workqueue, discard: DiscardPolicy.New }),
    }
    // With 0, NATS chooses a window that fits the age and its own limit.
    const changing = { ...bounds, subjects, duplicate_window: 0 }
    const known = (await this.info(kind))?.config
    const isCurrent = known?.max_bytes === bounds.max_bytes && known?.max_age === (bounds.max_age ?? 0)
    await connection.use(async ({ manager: { streams } }) => {
      if (!known)
        await connection.replicated((num_replicas) => streams.add({ ...fixed, ...changing, name, num_replicas }))
      else if (!isCurrent || known.subjects[0] !== subjects[0]) await streams.update(name, changing)
    })
  }
}
