import { setTimeout as pause } from 'node:timers/promises'
import type { Msg } from '@nats-io/transport-node'
import { GatewayError, messageOf } from '../../core/errors.js'
import type { InputBatch } from '../../input/batch.js'
import type { Outcome } from '../../input/idempotency.js'
import { failureOf, replyOutcome } from '../../input/once.js'
import { finishedLines, oneMessage } from '../../lines/messages.js'
import type { SharedProcess } from '../../process/shared.js'
import { RETRY_MS } from '../nats/dial.js'
import { ConsumerCheck } from './consumer-check.js'
import { Delivery } from './delivery.js'
import type { Job } from './job.js'
import type { LogWriter } from './log-writer.js'
import { Puller, type PullerHost } from './puller.js'
import type { PoolQueue } from './queue.js'

const TICK_MS = 100
const TICKS_PER_HEARTBEAT = 10
/** A message that no replica here has taken within so long goes back, for one elsewhere. */
const LOCAL_WAIT_MS = 1000
/** No more is pulled while so many are answered and JetStream has yet to hear it. */
const MOST_UNSETTLED = 10_000

interface Held {
  delivery: Delivery
  batch?: InputBatch
}

/** Gives this gateway's replicas the pool's messages, and tells JetStream what became of each. It retries nothing. */
export class Worker implements PullerHost {
  readonly puller: Puller
  readonly check: ConsumerCheck
  private readonly held = new Map<number, Held>()
  private unsettled = 0
  private ticks = 0
  private lastGivenUp: number | undefined
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref()

  constructor(
    private readonly pool: PoolQueue,
    private readonly local: SharedProcess,
    private readonly log: LogWriter,
    /** Whether the work queue is known to be the one that this gateway joined. */
    private readonly isSameQueue: () => boolean,
    readonly refused: (cause: string) => void,
  ) {
    this.puller = new Puller(pool.streams, this)
    this.check = new ConsumerCheck(pool)
  }

  get isIdle(): boolean {
    return this.held.size === 0
  }

  get room(): number {
    if (!this.isSameQueue() || this.unsettled >= MOST_UNSETTLED) return 0
    const { stdin } = this.local.stdio
    let room = this.local.spareReplicas - stdin.queue.messages
    for (const run of stdin.runs) room += run.room
    return room
  }

  take(message: Msg): void {
    const { connection } = this.pool.directory
    this.check.delivered()
    let delivery: Delivery
    try {
      delivery = new Delivery(connection, message)
    } catch (error) {
      connection.fault('cannot read a message of the pool, which stays pending', error, this.pool.name)
      return
    }
    const known = this.held.get(delivery.seq)
    if (known?.delivery.storedAt === delivery.storedAt) {
      known.delivery.replyTo = delivery.replyTo
      return
    }
    const held: Held = { delivery }
    this.held.set(delivery.seq, held)
    try {
      if (delivery.job.request) this.ask(held, delivery.job.request)
      else this.send(held)
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error
      this.giveBack(held)
    }
  }

  /** The queue that they came from is gone, and their numbers may now be those of others. */
  forgetAll(): void {
    this.held.clear()
  }

  close(): void {
    clearInterval(this.timer)
    this.forgetAll()
  }

  private send(held: Held): void {
    const receipt = {
      delivered: () => this.settle(held, { type: 'delivered' }),
      dropped: () => (held.batch?.attempts ? void this.countAttempt(held) : this.giveBack(held)),
    }
    held.batch = this.local.stdin.send(oneMessage(held.delivery.bytes), { once: true, awaited: true, receipt })
  }

  private ask(held: Held, { timeout, lines, until }: NonNullable<Job['request']>): void {
    const { bytes, storedAt } = held.delivery
    const left = Math.round(Math.min(timeout, storedAt + timeout - this.pool.directory.leases.serverTime))
    const cause = `No replica of ${this.pool.name} was free in time, so the request was not sent`
    const late = new GatewayError('timeout', `${cause}. Retry, or add replicas.`)
    if (left <= 0) return void this.fail(held, late, false)
    const exchange = this.local.messages.request({ messages: finishedLines(bytes), timeout: left, lines, until })
    exchange.reply.then(
      (reply) => this.settle(held, replyOutcome(reply)),
      (error) => {
        const mayHaveArrived = exchange.mayHaveArrived?.() ?? true
        if (mayHaveArrived || (error as GatewayError).code === 'timeout') void this.fail(held, error, mayHaveArrived)
        else this.giveBack(held)
      },
    )
  }

  private async fail(held: Held, error: GatewayError, mayHaveArrived: boolean): Promise<void> {
    const { seq, job } = held.delivery
    const { key } = job
    await this.persist(held, () => this.pool.countFailed(error.code === 'process_exited' ? 'exited' : 'cancelled', seq))
    if (key && !mayHaveArrived) await this.pool.keys.free(key[0])
    this.settle(held, failureOf(error))
  }

  /** A run has failed on it. */
  private async countAttempt(held: Held): Promise<void> {
    const { pool, local } = this
    const attempts = await this.persist(held, pool.attemptCounter(held.delivery.seq))
    const most = local.config.ack?.attempts as number
    // The last attempt at each of a row of bad messages may fall to other gateways.
    const givenUp = pool.record?.attempts.findLast(([, count]) => count >= most)?.[0]
    if (givenUp !== this.lastGivenUp) local.children.resetRestartCount()
    this.lastGivenUp = givenUp
    if (attempts === undefined || attempts < most) return this.giveBack(held)
    const id = await this.persist(held, () => pool.deadLetters.add(held.delivery, attempts))
    if (id === undefined) return
    local.children.log.deadLetter({ id, attempts })
    this.settle(held, { type: 'dropped', reason: 'attempts', read: 0 })
  }

  /** JetStream hears of it only once the answer is in the pool's log, so that no crash can lose the answer alone. */
  private settle(held: Held, outcome: Outcome): void {
    this.unsettled++
    this.puller.schedule()
    this.log.afterStored(async () => {
      const { delivery } = held
      const { caller, key } = delivery.job
      if (key) await this.pool.keys.keepReply(key[1], outcome)
      if (caller || !this.isSameQueue()) await this.persist(held, () => delivery.confirm())
      else if (this.isHeld(held)) delivery.say('done')
      if (caller) this.pool.callers.tell(caller, outcome)
      if (this.isHeld(held)) this.held.delete(delivery.seq)
      if (this.unsettled-- === MOST_UNSETTLED) this.puller.schedule()
    })
  }

  private giveBack(held: Held): void {
    if (!this.isHeld(held)) return
    this.held.delete(held.delivery.seq)
    held.delivery.say('again')
  }

  /** Undefined if the message is no longer this gateway's before `work` has succeeded. */
  private async persist<T>(held: Held, work: () => Promise<T>): Promise<T | undefined> {
    for (let said = ''; this.isHeld(held); await pause(RETRY_MS, undefined, { ref: false })) {
      try {
        if (this.isSameQueue()) return await work()
      } catch (error) {
        const { name, directory } = this.pool
        if (messageOf(error) !== said) directory.connection.fault('cannot settle a message yet', error, name)
        said = messageOf(error)
      }
    }
    return undefined
  }

  private isHeld(held: Held): boolean {
    return this.held.get(held.delivery.seq) === held
  }

  private tick(): void {
    const { stdin } = this.local.stdio
    const isHeartbeatDue = ++this.ticks % TICKS_PER_HEARTBEAT === 0
    const isOneComing = stdin.runs.some(({ isStarted, isOpen }) => isOpen && !isStarted)
    const now = performance.now()
    for (const { delivery, batch } of this.held.values()) {
      if (now - delivery.since < LOCAL_WAIT_MS) continue
      if (batch && !batch.taker && !isOneComing && stdin.withdraw(batch)) continue
      if (isHeartbeatDue) delivery.say('working')
    }
    this.puller.schedule()
  }
}
