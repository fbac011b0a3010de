import type { Config } from '../../config/schema.js'
import type { SharedProcess } from '../../process/shared.js'
import type { Directory } from '../directory/directory.js'
import type { PeerGateways } from '../link/peers.js'
import { Callers } from './callers.js'
import { Member } from './member.js'
import { Pool } from './pool.js'
import { conflictWith, otherMembers } from './record.js'

/** The cluster's pools: those in the directory, and those that this gateway's configuration has. */
export class Pools {
  readonly all = new Map<string, Pool>()
  readonly callers: Callers
  private readonly directory: Directory
  /** For each pool, the gateway that has been reported for having its name. */
  private readonly namesakes = new Map<string, string>()

  constructor(private readonly peers: PeerGateways) {
    this.directory = peers.directory
    this.callers = new Callers(peers)
    this.directory.table.on('changed', (kind, name) => kind === 'pool' && this.listed(name))
    this.directory.on('renewed', () => this.upkeep())
  }

  get members(): Member[] {
    return [...this.all.values()].flatMap(({ member }) => member ?? [])
  }

  /** What is wrong with a configuration, given the pools that there are. An abandoned one gives up its name. */
  async conflicts({ processes }: Config): Promise<string[]> {
    const found = [...processes].map(async ([name, config]) => {
      const pool = this.all.get(name)
      if (!pool?.queue.record || !this.directory.isOpen) return []
      const conflict = await conflictWith(this.directory, pool.queue.record, name, config)
      if (conflict || config.pool) return conflict ?? []
      if (await (pool.member ? this.isEmpty(pool) : this.deleteIfEmpty(pool))) return []
      const remedy = 'keep pool: cluster until they are handled or cleared, or rename it'
      return `processes.${name}.pool: the pool "${name}" still has messages or dead letters; ${remedy}`
    })
    return (await Promise.all(found)).flat()
  }

  add(local: SharedProcess): void {
    const pool = this.poolNamed(local.name)
    pool.member = new Member(pool.queue, local)
  }

  async settled(): Promise<void> {
    await Promise.all(this.members.map((member) => member.upkeep()))
  }

  /** The process has left this gateway's configuration. If it was the pool's last, an empty pool goes too. */
  async remove(name: string): Promise<void> {
    const pool = this.all.get(name)
    if (!pool?.member) return
    await pool.member.leave()
    pool.member = undefined
    this.namesakes.delete(name)
    await this.deleteIfEmpty(pool).catch((error) =>
      this.directory.connection.fault('cannot delete the pool', error, name),
    )
    this.listed(name)
  }

  async close(): Promise<void> {
    await Promise.all(this.members.map((member) => member.leave()))
    await Promise.all([...this.all.values()].map(({ output }) => output.drain('shutdown')))
  }

  /** Deletes the pools that are empty and that no gateway has run for the age of retention. */
  async sweep(): Promise<void> {
    const { leases, table, connection } = this.directory
    for (const pool of this.all.values()) {
      await pool.member?.noteEnd()
      const { record } = pool.queue
      if (!record || pool.member || pool.queue.memberIds.length > 0) continue
      const lastRun = Math.max(record.time, ...record.members.map((id) => table.rows.lease.get(id)?.time ?? 0))
      if (leases.now - lastRun > connection.config.retention.age) await this.deleteIfEmpty(pool)
    }
  }

  private async isEmpty(pool: Pool): Promise<boolean> {
    return (await pool.refreshFigures()) && pool.figures?.pending === 0 && pool.figures.deadKept === 0
  }

  /** Returns whether the pool is gone. */
  private async deleteIfEmpty({ name, queue: { streams } }: Pool): Promise<boolean> {
    const { table } = this.directory
    const row = await table.fetch('pool', name)
    if (!row?.record) return true
    if ((await otherMembers(this.directory, row.record)).length > 0 || !(await streams.closeIfEmpty())) return false
    await table.delete('pool', name, row.revision)
    const now = (await table.fetch('pool', name))?.record
    if (now) await streams.ensure(now.settings['stdin.queue'])
    else await streams.delete()
    return !now
  }

  private poolNamed(name: string): Pool {
    const pool = this.all.get(name) ?? new Pool(name, this.peers, this.callers)
    this.all.set(name, pool)
    return pool
  }

  private listed(name: string): void {
    const pool = this.poolNamed(name)
    if (pool.queue.record || pool.member) return
    pool.output.finish('removed')
    this.all.delete(name)
  }

  /** A gateway that was cut off, or is of a release before pools, can have taken the name for an ordinary process. */
  private reportNamesake(name: string): void {
    const { table, leases, connection } = this.directory
    const { gateway, node } = table.rows.process.get(name)?.record ?? {}
    if (!gateway || !leases.isAlive(gateway)) return void this.namesakes.delete(name)
    if (this.namesakes.get(name) === gateway) return
    this.namesakes.set(name, gateway)
    const cause = `the gateway "${node}" runs an ordinary process of this name, which gets what is sent through it`
    connection.logger.error({ process: name }, `processes.${name}.pool: ${cause}; rename one, or make both the pool`)
  }

  private upkeep(): void {
    for (const { name, member, output } of this.all.values()) {
      if (member) this.reportNamesake(name)
      void member?.upkeep()
      output.upkeep().catch((error) => this.directory.connection.fault('cannot follow the output', error, name))
    }
  }
}
