import { EventEmitter } from 'node:events'
import { setTimeout as pause } from 'node:timers/promises'
import {
  connect,
  type Msg,
  type NatsConnection,
  type NodeConnectionOptions,
  type Subscription,
} from '@nats-io/transport-node'
import type { ClusterConfig } from '../../config/cluster-schema.js'
import { GatewayError, messageOf } from '../../core/errors.js'
import type { Logger } from '../../core/logger.js'
import { Throttle } from '../../util/throttle.js'
import { type Clients, clientsOf } from './clients.js'
import { Consumers } from './consumers.js'
import { dialOptions, RETRY_MS, refusalIn } from './dial.js'
import { Names } from './names.js'
import { CODES, explain, hasCode } from './refusals.js'

/** Room for headers, which count against NATS's limit on a payload. */
const HEADROOM = 1024
const LARGEST_PAYLOAD = 512 * 1024

/** The one connection to NATS. It tries for ever, and says when it is up. */
export class Connection extends EventEmitter<{ opened: [NatsConnection]; up: []; down: [] }> {
  readonly names: Names
  readonly consumers: Consumers = new Consumers(this)
  isUp = false
  isClosed = false
  /** How many times it has been lost. */
  losses = 0
  private changedAt = performance.now()
  private clients: Clients | undefined
  private readonly waiting = new Set<(error: Error) => void>()
  private readonly throttle: Throttle

  constructor(
    readonly config: ClusterConfig,
    readonly logger: Logger,
  ) {
    super()
    this.setMaxListeners(0)
    this.on('up', () => void this.consumers.deleteRemoved())
    this.names = new Names(config.name)
    this.throttle = new Throttle(10, (omitted) => logger.warn({ omitted }, `${omitted} more faults in the cluster`))
  }

  /** For how long it has been up, or down. */
  get steadyFor(): number {
    return performance.now() - this.changedAt
  }

  get serverId(): string | undefined {
    return this.clients?.nats.info?.server_id
  }

  get largestPayload(): number {
    return Math.min(LARGEST_PAYLOAD, this.largestMessage)
  }

  /** Several servers, of a version before 2.10. */
  get isEarlyCluster(): boolean {
    return this.isClustered && /^2\.\d\./.test(this.clients?.nats.info?.version ?? '')
  }

  get isClustered(): boolean {
    return Boolean(this.clients?.nats.info?.cluster)
  }

  /** For what cannot be sent in pieces. */
  get largestMessage(): number {
    return (this.clients?.nats.info?.max_payload ?? LARGEST_PAYLOAD) - HEADROOM
  }

  /** Tries once, and throws if NATS refuses. If it is merely absent, the tries go on in the background. */
  async open(): Promise<void> {
    const options = dialOptions(this.config)
    try {
      await this.dial(options)
    } catch (error) {
      const refusal = error instanceof GatewayError ? error : refusalIn(error)
      if (refusal) throw refusal
      const cause = `cannot reach NATS at ${options.servers} (${messageOf(error)})`
      this.logger.warn({}, `${cause}; serving this gateway's own processes, and trying on`)
      void this.keepDialling(options, messageOf(error))
    }
  }

  /** Fails at once when the connection is lost, and not when the library's timeout would say so. */
  use<T>(work: (clients: Clients) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (!this.isUp || !this.clients) throw new Error('NATS is not connected')
      this.waiting.add(reject)
      work(this.clients)
        .then(resolve, reject)
        .finally(() => this.waiting.delete(reject))
    })
  }

  /** What is published while it is down is lost, so the caller must be ready to repeat it. */
  publish(subject: string, payload: Buffer, reply?: string): void {
    if (this.isUp) this.clients?.nats.publish(subject, payload, { reply })
  }

  /** Undefined while it is down. */
  subscribe(subject: string, callback: (error: Error | null, message: Msg) => void): Subscription | undefined {
    return this.isUp ? this.clients?.nats.subscribe(subject, { callback }) : undefined
  }

  /** Creates something in JetStream. Unless a number is configured, two copies will do while a server is missing. */
  async replicated<T>(create: (replicas: number) => Promise<T>): Promise<T> {
    const { replicas } = this.config
    if (replicas !== null || !this.isClustered) return create(replicas ?? 1)
    return create(3).catch(async (error) => {
      // A leaf node says that it is in a cluster even when it is alone.
      if (hasCode(error, CODES.notClustered)) return create(1)
      if (!hasCode(error, CODES.noPlacement, CODES.noResources)) throw error
      const created = await create(2)
      this.logger.warn({}, 'NATS could place only two copies of a stream, which stalls if either server is lost')
      return created
    })
  }

  /** Logs a fault, unless the lost connection, which has been logged, explains it. */
  fault(what: string, error: unknown, process?: string): void {
    if (this.isUp && !this.isClosed && this.throttle.admit(1))
      this.logger.warn({ process }, `${what}: ${explain(error)}`)
  }

  async close(): Promise<void> {
    this.isClosed = true
    await this.consumers.close()
    this.setUp(false)
    await this.clients?.nats.close()
  }

  private async dial(options: NodeConnectionOptions): Promise<void> {
    const nats = await connect(options)
    const clients = await clientsOf(nats).catch(async (error) => {
      await nats.close()
      throw error
    })
    if (this.isClosed) return nats.close()
    this.clients = clients
    void this.follow(nats)
    this.emit('opened', nats)
    this.logger.info({}, `connected to NATS at ${nats.getServer()}`)
    this.setUp(true)
    void nats.closed().then((error) => {
      if (this.isClosed) return
      this.logger.error({}, `the connection to NATS has ended: ${messageOf(error)}; making another`)
      this.setUp(false)
      void this.keepDialling(options, '')
    })
  }

  private async keepDialling(options: NodeConnectionOptions, lastCause: string): Promise<void> {
    for (let said = lastCause; !this.isClosed && !this.isUp; ) {
      await pause(RETRY_MS, undefined, { ref: false })
      await this.dial(options).catch((error) => {
        const cause = messageOf(refusalIn(error) ?? error)
        if (cause !== said) this.logger.warn({}, `still no connection to NATS: ${cause}`)
        said = cause
      })
    }
  }

  private async follow(nats: NatsConnection): Promise<void> {
    for await (const status of nats.status()) {
      if (status.type === 'disconnect' && this.isUp) {
        this.logger.warn({}, `lost the connection to NATS at ${status.server}; local processes carry on`)
        this.setUp(false)
      } else if (status.type === 'reconnect' && !this.isClosed) {
        this.logger.info({}, `connected to NATS again, at ${status.server}`)
        this.setUp(true)
      } else if (status.type === 'error' && this.throttle.admit(1)) {
        this.logger.warn({}, `NATS reports: ${messageOf(status.error)}`)
      }
    }
  }

  private setUp(isUp: boolean): void {
    if (isUp === this.isUp) return
    this.isUp = isUp
    this.changedAt = performance.now()
    if (!isUp && !this.isClosed) this.losses++
    for (const reject of this.waiting) reject(new Error('the connection to NATS was lost'))
    this.waiting.clear()
    this.emit(isUp ? 'up' : 'down')
  }
}
