import { GatewayError } from '../../core/errors.js'
import type { Directory } from '../directory/directory.js'
import type { PeerGateways } from '../link/peers.js'
import type { Callers } from './callers.js'
import { PoolDeadLetters } from './dead-letters.js'
import { PoolKeys } from './keys.js'
import { Publisher } from './publisher.js'
import { type PoolRecord, updateRecord } from './record.js'
import { PoolStreams } from './streams.js'

/** The record has the attempts of so many messages, the newest. */
const MOST_CHARGED = 500

/** What a pool has in NATS, and so the same on every gateway: its streams, and its record in the directory. */
export class PoolQueue {
  readonly directory: Directory
  readonly streams: PoolStreams
  readonly publisher: Publisher
  readonly keys: PoolKeys
  readonly deadLetters: PoolDeadLetters
  private uncounted: { counts: Partial<PoolRecord['counts']>; done: Promise<unknown> } | undefined
  private updating: Promise<unknown> = Promise.resolve()

  constructor(
    readonly name: string,
    peers: PeerGateways,
    readonly callers: Callers,
  ) {
    this.directory = peers.directory
    this.streams = new PoolStreams(this.directory.connection, name)
    this.publisher = new Publisher(this.streams, peers.holdTime)
    this.keys = new PoolKeys(this.streams, this.publisher)
    this.deadLetters = new PoolDeadLetters(this.streams, this.publisher, (count) => this.count('removed', count))
  }

  get record(): PoolRecord | undefined {
    return this.directory.table.rows.pool.get(this.name)?.record
  }

  /** The gateways that run it now. */
  get memberIds(): string[] {
    const { id, leases } = this.directory
    return (this.record?.members ?? []).filter((member) => member === id || leases.isAlive(member))
  }

  requireRecord(): PoolRecord {
    if (this.record) return this.record
    const cause = `The pool ${this.name} is not in NATS yet`
    throw new GatewayError(
      'unreachable',
      `${cause}, so nothing was sent or read. Retry later, or see the gateway's log.`,
    )
  }

  /** Those that come while one is being written go in together. After a failure some may have been counted. */
  async count(what: keyof PoolRecord['counts'], count: number): Promise<void> {
    if (count === 0) return
    if (!this.uncounted) {
      const counts: Partial<PoolRecord['counts']> = {}
      const add = (record: PoolRecord): PoolRecord => {
        const sums = Object.entries(record.counts).map(([key, sum]) => [key, sum + (counts[key as typeof what] ?? 0)])
        return { ...record, counts: Object.fromEntries(sums) }
      }
      const begin = (): void => {
        this.uncounted = undefined
      }
      this.uncounted = { counts, done: this.update(add, begin) }
    }
    const { counts, done } = this.uncounted
    counts[what] = (counts[what] ?? 0) + count
    await done
  }

  /** Gives how many runs have now failed on the message, on all gateways together. */
  async chargeAttempt(seq: number): Promise<number> {
    const record = await this.update((record) => {
      const others = record.attempts.filter(([other]) => other !== seq).slice(1 - MOST_CHARGED)
      const before = record.attempts.find(([other]) => other === seq)?.[1] ?? 0
      return { ...record, attempts: [...others, [seq, before + 1]] }
    })
    return record?.attempts.at(-1)?.[1] ?? 1
  }

  /** This gateway's changes take turns, so that they do not undo each other's compare-and-set. */
  update(change: (record: PoolRecord) => PoolRecord | undefined, begin?: () => void): Promise<PoolRecord | undefined> {
    const result = this.updating.then(() => {
      begin?.()
      return updateRecord(this.directory, this.name, (record) => record && change(record))
    })
    this.updating = Promise.allSettled([result])
    return result
  }
}
