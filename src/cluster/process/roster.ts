import type { LocalProcess } from '../../process/local.js'
import type { Process } from '../../process/process.js'
import type { Directory } from '../directory/directory.js'
import type { Neighbour } from '../link/neighbour.js'
import type { Neighbours } from '../link/neighbours.js'
import { deleteOutput } from '../output/stream.js'
import { HomeProcess } from './home.js'
import { RemoteProcess } from './remote.js'

/** After a process is removed, other gateways have this long to read its last lines. */
const LAST_READING_MS = 5000

/** Every process in the cluster: those that run here, and those that the directory lists for others. */
export class Roster {
  readonly homes = new Map<string, HomeProcess>()
  readonly remotes = new Map<string, RemoteProcess>()
  /** Removed processes whose streams are yet to be deleted, and since when. */
  private readonly removed = new Map<string, number>()

  constructor(
    private readonly directory: Directory,
    private readonly neighbours: Neighbours,
  ) {
    directory.table.on('changed', (kind, name) => kind === 'process' && this.listed(name))
    directory.leases.on('changed', (gateway) => {
      if (directory.leases.isAlive(gateway)) return
      for (const remote of this.remotes.values()) if (remote.record.gateway === gateway) remote.viewers.ownerLost()
    })
    neighbours.on('changed', (neighbour) => this.reachChanged(neighbour))
    directory.connection.on('down', () => this.reachChanged())
    directory.on('renewed', () => this.reachChanged())
  }

  find(name: string): Process | undefined {
    return this.homes.get(name) ?? this.remotes.get(name)
  }

  /** By name, so that every gateway gives the same list. */
  list(): Process[] {
    const names = new Set([...this.homes.keys(), ...this.remotes.keys()])
    return [...names].sort().map((name) => this.find(name) as Process)
  }

  adopt(local: LocalProcess & Process): void {
    this.homes.set(local.name, new HomeProcess(local, this.directory))
    this.publish(local.name)
  }

  /** Brings a process's entry in the directory up to date. */
  publish(name: string): void {
    const home = this.homes.get(name)
    if (home) this.directory.processes.set(name, home.record)
  }

  /** The process has stopped for good, or its name has gone to another gateway. */
  release(name: string): void {
    const home = this.homes.get(name)
    if (!home) return
    this.homes.delete(name)
    home.archiver?.stop()
    home.finishStreams('removed')
    this.directory.processes.set(name, undefined)
    this.removed.set(name, performance.now())
  }

  /** Deletes the streams of removed processes, unless their names have been taken again. */
  async tidy(now: boolean): Promise<void> {
    const { table, connection } = this.directory
    for (const home of this.homes.values()) home.audience.forget((gateway) => !this.neighbours.known.has(gateway))
    for (const [name, since] of this.removed) {
      if (!now && performance.now() - since < LAST_READING_MS) continue
      if (!this.homes.has(name) && !(await table.fetch('process', name))?.record) await deleteOutput(connection, name)
      this.removed.delete(name)
    }
  }

  private listed(name: string): void {
    const record = this.directory.table.rows.process.get(name)?.record
    const remote = this.remotes.get(name)
    if (record && record.gateway !== this.directory.id) {
      if (remote) remote.update(record)
      else this.remotes.set(name, new RemoteProcess(name, record, this.neighbours))
    } else if (remote) {
      this.remotes.delete(name)
      remote.viewers.retire('removed')
    }
  }

  private reachChanged(neighbour?: Neighbour): void {
    for (const { audience, archiver } of this.homes.values()) {
      if (neighbour?.absence) audience.release(neighbour.id)
      archiver?.changed()
    }
  }
}
