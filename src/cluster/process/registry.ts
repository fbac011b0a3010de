import type { ProcessDirectory } from '../../gateway/extension.js'
import type { LocalProcess } from '../../process/local.js'
import type { Process } from '../../process/process.js'
import type { Directory } from '../directory/directory.js'
import type { PeerGateway } from '../link/peer.js'
import type { PeerGateways } from '../link/peers.js'
import { deleteOutput } from '../output/stream.js'
import { Pools } from '../pool/pools.js'
import { OwnedProcess } from './owned.js'
import { RemoteProcess } from './remote.js'

/** After a process is removed, other gateways have this long to read its last lines. */
const LAST_READING_MS = 5000

/** Every process in the cluster: those that run here, and those that the directory lists for others. */
export class Registry implements ProcessDirectory {
  readonly owned = new Map<string, OwnedProcess>()
  readonly remotes = new Map<string, RemoteProcess>()
  readonly pools: Pools
  /** Removed processes whose streams are yet to be deleted, and since when. */
  private readonly removed = new Map<string, number>()

  constructor(
    private readonly directory: Directory,
    private readonly peers: PeerGateways,
  ) {
    this.pools = new Pools(peers)
    directory.table.on('changed', (kind, name) => kind === 'process' && this.listed(name))
    directory.leases.on('changed', (gateway) => {
      if (directory.leases.isAlive(gateway)) return
      for (const remote of this.remotes.values()) if (remote.record.gateway === gateway) remote.output.ownerLost()
    })
    peers.on('changed', (peer) => this.reachChanged(peer))
    directory.connection.on('down', () => this.reachChanged())
    directory.on('renewed', () => this.reachChanged())
  }

  find(name: string): Process | undefined {
    return this.owned.get(name) ?? this.pools.all.get(name) ?? this.remotes.get(name)
  }

  /** By name, so that every gateway gives the same list. */
  list(): Process[] {
    const names = new Set([...this.owned.keys(), ...this.pools.all.keys(), ...this.remotes.keys()])
    return [...names].sort().map((name) => this.find(name) as Process)
  }

  /** The processes whose output JetStream will not take from this gateway, or give to it, and why. */
  get refusals(): Map<string, string> {
    const refusals = new Map<string, string>()
    for (const [name, { output }] of this.remotes) if (output.refusal) refusals.set(name, output.refusal)
    for (const [name, { archiver }] of this.owned) if (archiver?.refusal) refusals.set(name, archiver.refusal)
    return refusals
  }

  adopt(local: LocalProcess): void {
    this.owned.set(local.name, new OwnedProcess(local, this.directory))
    this.publish(local.name)
  }

  /** Brings a process's entry in the directory up to date. */
  publish(name: string): void {
    const own = this.owned.get(name)
    if (own) this.directory.processes.set(name, own.record)
  }

  /** The process has stopped for good, or its name has gone to another gateway. */
  release(name: string): void {
    const own = this.owned.get(name)
    if (!own) return
    this.owned.delete(name)
    own.archiver?.stop()
    this.directory.processes.set(name, undefined)
    this.removed.set(name, performance.now())
  }

  /** Deletes the streams of removed processes, unless their names have been taken again. */
  async tidy(now: boolean): Promise<void> {
    const { table, connection } = this.directory
    for (const own of this.owned.values()) own.reports.forget((gateway) => !this.peers.known.has(gateway))
    for (const [name, since] of this.removed) {
      if (!now && performance.now() - since < LAST_READING_MS) continue
      if (!this.owned.has(name) && !(await table.fetch('process', name))?.record) await deleteOutput(connection, name)
      this.removed.delete(name)
    }
  }

  private listed(name: string): void {
    const record = this.directory.table.rows.process.get(name)?.record
    const remote = this.remotes.get(name)
    if (record && record.gateway !== this.directory.id) {
      if (remote) remote.update(record)
      else this.remotes.set(name, new RemoteProcess(name, record, this.peers))
    } else if (remote) {
      this.remotes.delete(name)
      remote.output.retire('removed')
    }
  }

  private reachChanged(peer?: PeerGateway): void {
    for (const { reports, archiver } of this.owned.values()) {
      if (peer?.absence) reports.release(peer.id)
      archiver?.changed()
    }
  }
}
