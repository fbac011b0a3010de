import { randomBytes } from 'node:crypto'
import { type ConsumerConfig, type ConsumerInfo, JetStreamApiCodes, JetStreamApiError } from '@nats-io/jetstream'
import { messageOf } from '../../core/errors.js'
import { within } from '../../util/deadline.js'
import type { Clients } from './clients.js'
import { CODES, hasCode } from './refusals.js'

/** JetStream removes a consumer that nobody has read for this long, if not sooner. */
export const IDLE_MS = 30_000
const CLOSING_MS = 1000

interface Host {
  readonly isClosed: boolean
  readonly logger: { debug(fields: object, message: string): void }
  use<T>(work: (clients: Clients) => Promise<T>): Promise<T>
}

/** This gateway's consumers. An account may allow only a few, so none is left to expire if it can be deleted. */
export class Consumers {
  /** By name. `removedAt` is set for those whose deletion JetStream has yet to confirm. */
  private readonly known = new Map<string, { stream: string; removedAt?: number }>()

  constructor(private readonly host: Host) {}

  async add(stream: string, config: Partial<ConsumerConfig>): Promise<ConsumerInfo> {
    try {
      return await this.create(stream, config)
    } catch (error) {
      if (!hasCode(error, CODES.tooManyConsumers)) throw error
      await this.deleteRemoved()
      return this.create(stream, config)
    }
  }

  remove(name: string): void {
    const consumer = this.known.get(name)
    if (!consumer) return
    consumer.removedAt ??= performance.now()
    for (const [other, { removedAt }] of this.known) {
      if (removedAt !== undefined && consumer.removedAt - removedAt > IDLE_MS) this.known.delete(other)
    }
    void this.delete(name, consumer.stream)
  }

  /** Tries again those that could not be deleted, as during an outage. */
  async deleteRemoved(): Promise<void> {
    const removed = [...this.known].filter(([, { removedAt }]) => removedAt !== undefined)
    await Promise.all(removed.map(([name, { stream }]) => this.delete(name, stream)))
  }

  async close(): Promise<void> {
    const deletions = [...this.known].map(([name, { stream }]) => this.delete(name, stream))
    await within(CLOSING_MS, Promise.all(deletions), () => [])
  }

  /** The name is chosen here, so that one whose creation gets no answer can be deleted too. */
  private async create(stream: string, config: Partial<ConsumerConfig>): Promise<ConsumerInfo> {
    if (this.host.isClosed) throw new Error('this gateway has left the cluster')
    const name = `linegate_${randomBytes(8).toString('hex')}`
    try {
      return await this.host.use(({ manager }) => {
        this.known.set(name, { stream })
        return manager.consumers.add(stream, { ...config, name, num_replicas: 1 })
      })
    } catch (error) {
      if (error instanceof JetStreamApiError) this.known.delete(name)
      else this.remove(name)
      throw error
    }
  }

  private async delete(name: string, stream: string): Promise<void> {
    try {
      await this.host.use(({ manager }) => manager.consumers.delete(stream, name))
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.ConsumerNotFound, JetStreamApiCodes.StreamNotFound)) {
        this.host.logger.debug({}, `cannot delete a consumer yet: ${messageOf(error)}`)
        return
      }
    }
    this.known.delete(name)
  }
}
