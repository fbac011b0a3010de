import type { Account } from '../../core/ledger.js'
import type { AddressEntry, DeadLetter, DeadLetterReason } from '../../core/wire.js'
import type { RemoteRouter } from '../../routing/remote.js'
import type { Router } from '../../routing/router.js'
import { Arena } from '../../util/arena.js'
import type { Directory } from '../directory/directory.js'
import type { Records } from '../directory/records.js'
import type { PeerGateways } from '../link/peers.js'
import { FORMAT } from '../nats/names.js'
import type { Registry } from '../process/registry.js'
import { AddressRelay, type Destination } from './relay.js'

/** The router's view of the cluster: it claims this gateway's addresses, and has a relay for each of the others'. */
export class ClusterAddresses implements RemoteRouter {
  private readonly relays = new Map<string, AddressRelay>()
  private readonly arena = new Arena()

  constructor(
    private readonly router: Router,
    private readonly directory: Directory,
    private readonly peers: PeerGateways,
    private readonly registry: Registry,
  ) {
    directory.table.on('changed', (kind, address) => {
      if (kind !== 'lease') setImmediate(() => router.dispatcher.retry(address))
    })
    peers.on('changed', () => this.wakeAll())
    directory.on('renewed', () => this.wakeAll())
  }

  get isIdle(): boolean {
    return [...this.relays.values()].every(({ isIdle }) => isIdle)
  }

  relayTo(address: string): AddressRelay | undefined {
    const destination = this.destinationOf(address)
    if (!destination) return undefined
    const relay = this.relays.get(address) ?? new AddressRelay(address, destination, this.arena)
    relay.destination = destination
    this.relays.set(address, relay)
    return relay
  }

  isTaken(address: string): boolean {
    const record = this.recordOf(address)
    return record !== undefined && this.directory.leases.isAlive(record.gateway)
  }

  changed(address: string): void {
    const { id: gateway, connection, addresses } = this.directory
    const peer = this.router.book.ownerOf(address)
    const config = peer && this.registry.owned.get(peer.process)?.local.config
    const registered = !(config && (address === peer.process || config.addresses.includes(address)))
    const { node } = connection.config
    addresses.set(
      address,
      peer && {
        format: FORMAT,
        gateway,
        node,
        owner: peer.process,
        queue: peer.capacity,
        registered,
        idempotency: true,
      },
    )
    // A turn later, so that the answer to a registration arrives before what was waiting for the address.
    void addresses.decided(address).then(() => setImmediate(() => this.router.dispatcher.retry(address)))
  }

  isContested(address: string): boolean {
    return this.directory.addresses.isContested(address)
  }

  decided(address: string): Promise<void> {
    return this.directory.addresses.decided(address)
  }

  addresses(): AddressEntry[] {
    return [...this.directory.table.rows.address.keys()].flatMap((address) => {
      const record = this.recordOf(address)
      return record ? [{ address, owner: record.owner }] : []
    })
  }

  /** A dead gateway's are included, so that what is meant for them becomes a dead letter and is not passed over. */
  routedProcesses(): { name: string; init: boolean }[] {
    const { remotes, owned } = this.registry
    return [...remotes.values()]
      .filter(({ name, traits, owner }) => traits.protocol === 'routed' && !owner.hasLeft && !owned.has(name))
      .map(({ name, record }) => ({ name, init: record.init }))
  }

  async deadLetters(): Promise<DeadLetter[]> {
    const answers = await Promise.all(this.peers.alive.map((peer) => peer.look('deadLetters', undefined)))
    return answers.flatMap((answer) => answer?.value ?? [])
  }

  pendingOf(account: Account<DeadLetterReason>): number {
    let pending = 0
    for (const relay of this.relays.values()) pending += relay.pendingOf(account)
    return pending
  }

  shutdown(cause: string): void {
    const { logger, config } = this.directory.connection
    const failed = ({ message }: Error): void =>
      logger.warn({}, `another gateway may not have heard of the shutdown: ${message}`)
    for (const peer of this.peers.alive) {
      peer.call('shutdown', { cause: `${cause}, on the gateway "${config.node}"` }, undefined, {
        giveUpAfter: 'linked',
        done: () => {},
        failed,
      })
    }
  }

  /** A registration ends with its gateway. An address from the configuration stays, for when that is back. */
  private recordOf(address: string): Records['address'] | undefined {
    const { table, leases, id } = this.directory
    const record = table.rows.address.get(address)?.record
    return record && record.gateway !== id && (!record.registered || leases.isAlive(record.gateway))
      ? record
      : undefined
  }

  private destinationOf(address: string): Destination | undefined {
    const record = this.recordOf(address)
    if (record) {
      const { gateway, owner, queue, idempotency = false } = record
      return { gateway: this.peers.get(gateway), owner, queue, keepsKeys: idempotency }
    }
    // A gateway that stops cleanly gives its addresses up, but its processes stay listed.
    const remote = this.registry.remotes.get(address)
    if (remote?.traits.protocol !== 'routed' || !remote.owner.hasLeft) return undefined
    return { gateway: remote.owner, owner: address, queue: remote.record.status.limits.queue, keepsKeys: false }
  }

  private wakeAll(): void {
    for (const [address, relay] of this.relays) {
      relay.announceRoom()
      if (relay.isIdle && !this.destinationOf(address)) this.relays.delete(address)
    }
    const waiting = new Set(Array.from(this.router.dispatcher.held(), ({ dest }) => dest))
    for (const address of waiting) setImmediate(() => this.router.dispatcher.retry(address))
  }
}
