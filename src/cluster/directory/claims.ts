import { isDeepStrictEqual } from 'node:util'
import { messageOf } from '../../core/errors.js'
import { requireFewTries } from '../nats/compare-and-set.js'
import type { Connection } from '../nats/connection.js'
import type { Leases } from './leases.js'
import type { Holding, Records } from './records.js'
import type { Row, Table } from './table.js'

export interface OtherOwner {
  /** Undefined where the record cannot be read, as a later release's might not. */
  gateway: string | undefined
  /** Who it is, for a message. */
  who: string
}

export interface ClaimsHost {
  readonly id: string
  readonly connection: Connection
  readonly table: Table
  readonly leases: Leases
  /** The directory can be read and written. */
  readonly isOpen: boolean
}

/** The names of one kind that this gateway wants. Each is won by a compare-and-set, and only from the dead. */
export class Claims<K extends Holding> {
  private readonly wanted = new Map<string, Records[K]>()
  private readonly turns = new Map<string, Promise<unknown>>()
  /** Those that the bucket may not show as they are wanted. */
  private readonly unsettled = new Set<string>()
  /** A name that was wanted turns out to be another's. */
  onLost: (name: string, other: OtherOwner) => void = () => {}

  constructor(
    private readonly kind: K,
    private readonly host: ClaimsHost,
  ) {
    host.table.on('changed', (changed, name) => {
      if (changed === kind && this.wanted.has(name) && !this.holds(name)) this.settle(name)
    })
  }

  get names(): string[] {
    return [...this.wanted.keys()]
  }

  /** As far as the copy in memory knows. */
  holds(name: string): boolean {
    return this.host.table.rows[this.kind].get(name)?.record?.gateway === this.host.id
  }

  isContested(name: string): boolean {
    return this.turns.has(name) && !this.holds(name)
  }

  async decided(name: string): Promise<void> {
    await this.turns.get(name)
  }

  /** Wants a name, or no longer does. While NATS is down it counts as won, until it can be settled. */
  set(name: string, record: Records[K] | undefined): void {
    if (isDeepStrictEqual(this.wanted.get(name), record)) return
    if (record) this.wanted.set(name, record)
    else this.wanted.delete(name)
    this.settle(name)
  }

  /** Who else has the name, by the bucket itself. Undefined too if that cannot be known now. */
  async otherOwnerOf(name: string): Promise<OtherOwner | undefined> {
    try {
      const row = this.host.isOpen ? await this.host.table.fetch(this.kind, name) : undefined
      return row?.record?.gateway === this.host.id ? undefined : await this.otherOwnerIn(row)
    } catch (error) {
      this.host.connection.fault(`cannot learn who has the ${this.kind} "${name}" yet`, error)
      return undefined
    }
  }

  /** After an outage, anything may have changed. Else only what failed is tried again. */
  async settleAll(afterOutage: boolean): Promise<void> {
    const names = new Set([...this.unsettled, ...(afterOutage ? this.wanted.keys() : [])])
    for (const name of names) this.settle(name)
    await Promise.all(this.turns.values())
  }

  private settle(name: string): void {
    this.unsettled.add(name)
    if (!this.host.isOpen) return
    this.inTurn(name, async () => {
      if (!this.unsettled.delete(name)) return
      const other = await this.attempt(name, this.wanted.get(name))
      if (other && this.wanted.delete(name)) this.onLost(name, other)
    })
  }

  private inTurn(name: string, work: () => Promise<void>): void {
    const turn = (this.turns.get(name) ?? Promise.resolve()).then(work).finally(() => {
      if (this.turns.get(name) === turn) this.turns.delete(name)
    })
    this.turns.set(name, turn)
  }

  private async attempt(name: string, record: Records[K] | undefined): Promise<OtherOwner | undefined> {
    const { table, connection, id } = this.host
    try {
      for (let tries = 1; this.host.isOpen; tries++) {
        requireFewTries(tries)
        const row = await table.fetch(this.kind, name)
        const isOwn = row?.record?.gateway === id
        if (!record) return isOwn ? void (await table.delete(this.kind, name, row.revision)) : undefined
        if (isOwn && JSON.stringify(row.record) === JSON.stringify(record)) return undefined
        const other = isOwn ? undefined : await this.otherOwnerIn(row)
        if (other || (await table.write(this.kind, name, record, row?.revision ?? 0))) return other
      }
    } catch (error) {
      connection.fault(`cannot settle who has the ${this.kind} "${name}" yet`, error)
    }
    this.unsettled.add(name)
    return undefined
  }

  private async otherOwnerIn(row: Row<K> | undefined): Promise<OtherOwner | undefined> {
    if (row?.fault)
      return { gateway: undefined, who: `a gateway whose record cannot be read (${messageOf(row.fault)})` }
    if (!row?.record) return undefined
    const { gateway, node } = row.record
    // The watch may not have shown a newcomer's lease yet.
    if (!this.host.leases.isAlive(gateway)) await this.host.table.fetch('lease', gateway)
    return this.host.leases.isAlive(gateway) ? { gateway, who: `the gateway "${node}"` } : undefined
  }
}
