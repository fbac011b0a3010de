import { GatewayError } from '../../core/errors.js'
import { Serial } from '../../util/serial.js'
import type { Directory } from '../directory/directory.js'
import type { PeerGateways } from '../link/peers.js'
import type { Callers } from './callers.js'
import { PoolDeadLetters } from './dead-letters.js'
import { PoolKeys } from './keys.js'
import { Publisher } from './publisher.js'
import { type PoolRecord, updateRecord } from './record.js'
import { PoolStreams } from './streams.js'

/** The record has the attempts of so many messages, and so many failed requests: the newest. */
const MOST_NOTED = 500

type Change = (record: PoolRecord) => PoolRecord

/** What a pool has in NATS, and so the same on every gateway: its streams, and its record in the directory. */
export class PoolQueue {
  readonly directory: Directory
  readonly streams: PoolStreams
  readonly publisher: Publisher
  readonly keys: PoolKeys
  readonly deadLetters: PoolDeadLetters
  private unwritten: { changes: Change[]; done: Promise<unknown> } | undefined
  private lossesWhenCurrent = -1
  private readonly updates = new Serial()

  constructor(
    readonly name: string,
    peers: PeerGateways,
    readonly callers: Callers,
  ) {
    this.directory = peers.directory
    this.streams = new PoolStreams(this.directory.connection, name)
    this.publisher = new Publisher(this.streams, peers.holdTime, (count) => this.count('redelivered', count))
    this.keys = new PoolKeys(this.streams, this.publisher, () => this.currentEpoch)
    this.deadLetters = new PoolDeadLetters(this.streams, this.publisher, (count) => this.count('removed', count))
  }

  get record(): PoolRecord | undefined {
    return this.directory.table.rows.pool.get(this.name)?.record
  }

  /**
   * Undefined from the loss of the connection until the directory has been read again. NATS may have lost its store
   * meanwhile, and a number in the work queue then stands for another message.
   */
  get currentEpoch(): string | undefined {
    const { isCurrent, connection } = this.directory
    if (isCurrent) this.lossesWhenCurrent = connection.losses
    return this.lossesWhenCurrent === connection.losses ? this.record?.epoch : undefined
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

  /** After a failure it may have been counted. */
  async count(what: keyof PoolRecord['counts'], count: number): Promise<void> {
    if (count > 0) await this.updateWithOthers((record) => counted(record, what, count))
  }

  /** Counts a request once, though the write is tried again or the request goes on to another gateway. */
  async countFailed(what: 'exited' | 'cancelled', seq: number): Promise<void> {
    await this.updateWithOthers((record) => {
      const { failed = [] } = record
      if (failed.includes(seq)) return record
      return { ...counted(record, what, 1), failed: [...failed.slice(1 - MOST_NOTED), seq] }
    })
  }

  /**
   * Gives a function that notes one more failed run on the message, however often it is called, and gives how many
   * have now failed on all gateways together.
   */
  attemptCounter(seq: number): () => Promise<number> {
    let attempts: number | undefined
    return async () => {
      await this.updateWithOthers((record) => {
        const others = record.attempts.filter(([other]) => other !== seq).slice(1 - MOST_NOTED)
        const before = record.attempts.find(([other]) => other === seq)?.[1] ?? 0
        attempts = Math.max(attempts ?? before + 1, before)
        return { ...record, attempts: [...others, [seq, attempts]] }
      })
      return attempts ?? 1
    }
  }

  /** This gateway's changes take turns, so that they do not undo each other's compare-and-set. */
  update(change: (record: PoolRecord) => PoolRecord | undefined, begin?: () => void): Promise<PoolRecord | undefined> {
    return this.updates.run(() => {
      begin?.()
      return updateRecord(this.directory, this.name, (record) => record && change(record))
    })
  }

  /** The changes that come while one is being written go in together. */
  private updateWithOthers(change: Change): Promise<unknown> {
    if (!this.unwritten) {
      const changes: Change[] = []
      const begin = (): void => {
        this.unwritten = undefined
      }
      const done = this.update((record) => changes.reduce((changed, next) => next(changed), record), begin)
      this.unwritten = { changes, done }
    }
    this.unwritten.changes.push(change)
    return this.unwritten.done
  }
}

function counted(record: PoolRecord, what: keyof PoolRecord['counts'], count: number): PoolRecord {
  return { ...record, counts: { ...record.counts, [what]: record.counts[what] + count } }
}
