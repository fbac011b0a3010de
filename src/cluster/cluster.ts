import type { ClusterConfig } from '../config/cluster-schema.js'
import type { Config } from '../config/schema.js'
import { GatewayError, messageOf } from '../core/errors.js'
import type { Extension } from '../gateway/extension.js'
import type { Gateway } from '../gateway/gateway.js'
import type { LocalProcess } from '../process/local.js'
import type { SharedProcess } from '../process/shared.js'
import type { OtherOwner } from './directory/claims.js'
import { describeConflict, nameConflicts } from './directory/conflicts.js'
import { Directory } from './directory/directory.js'
import type { Holding } from './directory/records.js'
import { handlersFor } from './handlers.js'
import { PeerGateways } from './link/peers.js'
import { Connection } from './nats/connection.js'
import { until } from './nats/until.js'
import { Registry } from './process/registry.js'
import { ClusterAddresses } from './routing/addresses.js'
import { sweep } from './sweep.js'

/** The ledgers in the directory, which are all that is known once a gateway is gone, are refreshed this often. */
const RENEWALS_PER_UPKEEP = 5

/** This gateway's part in a cluster. It is loaded only where one is configured. */
export class Cluster implements Extension {
  readonly connection: Connection
  readonly directory: Directory
  readonly peers: PeerGateways
  readonly registry: Registry
  private readonly addresses: ClusterAddresses
  /** While joining: the names that another gateway won at the same moment. */
  private conflicts: string[] | undefined = []
  private renewals = 0
  private upkeep: Promise<void> | undefined

  constructor(
    private readonly gateway: Gateway,
    config: ClusterConfig,
  ) {
    this.connection = new Connection(config, gateway.logger)
    this.directory = new Directory(this.connection)
    const handlers = handlersFor(gateway, () => this.registry)
    this.peers = new PeerGateways(this.directory, handlers, () => gateway.holdTime())
    this.registry = new Registry(this.directory, this.peers)
    this.addresses = new ClusterAddresses(gateway.router, this.directory, this.peers, this.registry)
    this.directory.processes.onLost = (name, other) => this.lost('process', name, other)
    this.directory.addresses.onLost = (name, other) => this.lost('address', name, other)
    this.directory.on('renewed', () => this.renewed())
  }

  /** Why this gateway cannot answer for the cluster now, if it cannot. */
  get fault(): string | undefined {
    if (!this.connection.isUp) return 'there is no connection to NATS'
    return this.directory.isCurrent ? undefined : `JetStream is not answering (${this.directory.fault || 'not yet'})`
  }

  get unready(): string | undefined {
    if (this.fault) return `Only this gateway's own processes can be reached: ${this.fault}.`
    // Whoever asks may have no token, so the processes are not named.
    const [cause] = this.registry.refusals.values()
    if (this.registry.pools.members.some(({ fault }) => fault))
      return 'This gateway cannot work for a pool. Its log has the cause.'
    return cause && `Some output cannot pass between gateways: ${cause}. The log names the processes.`
  }

  /** Throws if NATS refuses this gateway, or another has one of its names. Without NATS, it starts alone. */
  async join(): Promise<void> {
    const { connection, directory, gateway } = this
    try {
      await connection.open()
      await directory.renew()
      await until(() => directory.isCurrent || !connection.isUp)
      await this.check(gateway.config)
      gateway.router.remote = this.addresses
      for (const process of gateway.local.values()) this.added(process)
      await this.settled()
      // Of two that start together, each may have looked before the other wrote.
      if (this.registry.pools.all.size > 0) await this.check(gateway.config)
      if (this.conflicts?.length) throw new GatewayError('bad_config', this.conflicts.join('\n'))
      this.conflicts = undefined
      gateway.directory = this.registry
      gateway.extensions.push(this)
    } catch (error) {
      for (const name of directory.addresses.names) directory.addresses.set(name, undefined)
      for (const name of this.registry.owned.keys()) this.registry.release(name)
      await this.registry.pools.close()
      await this.leave()
      throw error
    }
  }

  async check(config: Config): Promise<void> {
    const conflicts = [
      ...(await nameConflicts(this.directory, config)),
      ...(await this.registry.pools.conflicts(config)),
    ]
    if (conflicts.length > 0) throw new GatewayError('bad_config', conflicts.join('\n'))
  }

  /** Settles once the directory shows what this gateway has, as far as it can be written. */
  async settled(): Promise<void> {
    const { processes, addresses } = this.directory
    for (const name of this.registry.owned.keys()) this.registry.publish(name)
    await Promise.all([processes.settleAll(false), addresses.settleAll(false), this.registry.pools.settled()])
  }

  added(process: LocalProcess): void {
    const { name, config } = process
    if (config.pool) this.registry.pools.add(process as SharedProcess)
    else this.registry.adopt(process)
    if (config.protocol === 'routed') for (const address of [name, ...config.addresses]) this.addresses.changed(address)
  }

  /** Its last lines are stored first. */
  async removed(name: string): Promise<void> {
    const archiver = this.registry.owned.get(name)?.archiver
    archiver?.finish()
    await until(() => !archiver?.isBehind || !archiver.isStoring)
    this.registry.release(name)
    await this.registry.pools.remove(name)
  }

  stateChanged(name: string): void {
    // Deferred, since reading a status settles the queues, and the caller is in the middle of changing them.
    setImmediate(() => this.registry.publish(name))
  }

  /** The children have stopped. What they printed last is stored and sent, for as long as that makes sense. */
  async close(): Promise<void> {
    const { registry, peers, connection } = this
    const isStored = (): boolean =>
      [...registry.owned.values()].every(({ archiver }) => !archiver?.isBehind || archiver.refusal)
    const isSent = (): boolean => this.addresses.isIdle && peers.alive.every((one) => one.isFlushed || one.absence)
    for (const { archiver } of registry.owned.values()) archiver?.finish()
    await registry.pools.close()
    await until(() => !connection.isUp || (isStored() && isSent()))
    for (const own of registry.owned.values()) {
      if (own.archiver?.isBehind) connection.logger.warn({ process: own.name }, 'its last output was not stored')
      own.archiver?.stop()
      registry.publish(own.name)
    }
    await Promise.all([...registry.remotes.values()].map(({ output }) => output.drain()))
    await this.leave()
  }

  private async leave(): Promise<void> {
    const { connection, directory } = this
    this.peers.close()
    try {
      if (directory.isOpen) await this.registry.tidy(true)
      await directory.leave()
    } catch (error) {
      connection.fault('cannot end the lease, which will expire instead', error)
    }
    await connection.close()
  }

  private lost(kind: Holding, name: string, other: OtherOwner): void {
    const { gateway } = this
    if (this.conflicts) {
      this.conflicts.push(describeConflict(kind, name, other))
    } else if (kind === 'address') {
      gateway.logger.error({ address: name }, `gave up the address "${name}": it is taken by ${other.who}`)
      gateway.router.book.evict(name)
    } else {
      gateway.logger.error(
        { process: name },
        `gave up the process "${name}", and is stopping it: its name is taken by ${other.who}`,
      )
      this.registry.release(name)
      gateway.remove(name).catch((error) => gateway.logger.error({ process: name }, messageOf(error)))
    }
  }

  private renewed(): void {
    if (++this.renewals % RENEWALS_PER_UPKEEP !== 0) return
    for (const name of this.registry.owned.keys()) this.registry.publish(name)
    this.upkeep ??= this.registry
      .tidy(false)
      .then(() => sweep(this.directory))
      .then(() => this.registry.pools.sweep())
      .catch((error) => this.connection.fault('cannot tidy the directory', error))
      .finally(() => {
        this.upkeep = undefined
      })
  }
}
