import {
  AckPolicy,
  type Consumer,
  type ConsumerInfo,
  type ConsumerMessages,
  DeliverPolicy,
  type JsMsg,
} from '@nats-io/jetstream'
import { nanos } from '@nats-io/transport-node'
import { messageOf } from '../../core/errors.js'
import { IDLE_MS } from '../nats/consumers.js'
import type { Store } from './store.js'

const FETCH = { expires: 10_000, idle_heartbeat: 1000 }
const FETCH_BYTES = 4 * 1024 * 1024
/** The client also ends a fetch by bytes at this many messages, but then goes on waiting for the bytes. */
const FETCH_MESSAGES = 100
/** The client throws at these ordinary ends: the bytes are used up, or, from NATS 2.10 on, the messages are. */
const FETCH_IS_FULL = ['message size exceeds maxbytes', 'batch completed']

/** One consumer of a stream, which is asked for no more than its reader is ready to take. */
export class StreamConsumer {
  private fetching: ConsumerMessages | undefined
  private delivered = 0
  private isClosed = false

  private constructor(
    private readonly store: Store,
    private readonly consumer: Consumer,
    private readonly info: ConsumerInfo,
  ) {}

  /** `first` is in JetStream's numbers. */
  static open(store: Store, first: number): Promise<StreamConsumer> {
    return store.connection.use(async ({ streams }) => {
      const info = await store.connection.consumers.add(store.stream, {
        filter_subject: store.subject,
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: first,
        ack_policy: AckPolicy.None,
        inactive_threshold: nanos(IDLE_MS),
        mem_storage: true,
      })
      return new StreamConsumer(store, streams.consumers.getConsumerFromInfo(info), info)
    })
  }

  /** Gives `take` each message in order. It ends when it is closed, or when a message has gone missing. */
  async read(take: (message: JsMsg) => Promise<void>): Promise<void> {
    while (!this.isClosed) {
      const before = this.delivered
      await this.fetch(take).catch((error) => {
        if (!FETCH_IS_FULL.includes(messageOf(error))) throw error
      })
      if (this.isClosed || this.delivered > before) continue
      // One that was lost between two servers would go unnoticed until the next came.
      if ((await this.consumer.info()).delivered.consumer_seq > this.delivered) return
    }
  }

  close(): void {
    if (this.isClosed) return
    this.isClosed = true
    this.fetching?.stop()
    this.store.connection.consumers.remove(this.info.name)
  }

  /** The client cannot ask for bytes and for fewer messages at once, so a server's lower limit means counting. */
  private get bound(): { max_bytes: number } | { max_messages: number } {
    const allowed = this.info.config.max_batch || FETCH_MESSAGES
    if (allowed >= FETCH_MESSAGES) return { max_bytes: FETCH_BYTES }
    return { max_messages: Math.min(allowed, Math.floor(FETCH_BYTES / this.store.connection.largestPayload)) }
  }

  private async fetch(take: (message: JsMsg) => Promise<void>): Promise<void> {
    const last = this.delivered + FETCH_MESSAGES
    this.fetching = await this.consumer.fetch({ ...FETCH, ...this.bound })
    if (this.isClosed) this.fetching.stop()
    for await (const message of this.fetching) {
      if (message.info.deliverySequence !== ++this.delivered) this.close()
      if (this.delivered === last) this.fetching.stop()
      if (!this.isClosed) await take(message)
    }
  }
}
