import { GatewayError } from '../../core/errors.js'
import { Ledger } from '../../core/ledger.js'
import { hasEnded } from '../../core/run-end.js'
import { Warnings } from '../../core/warnings.js'
import type { Position } from '../../output/entry.js'
import { Follower } from '../../output/follower.js'
import type { SlowPolicy } from '../../output/log.js'
import type { Ending } from '../../output/sink.js'
import { startOf } from '../../output/stored-history.js'
import type { ConnectOptions } from '../../process/process.js'
import type { Records } from '../directory/records.js'
import type { LogHead, Part, Report } from '../link/methods.js'
import type { PeerGateway } from '../link/peer.js'
import type { Connection } from '../nats/connection.js'
import { RETRY_MS } from '../nats/dial.js'
import { LASTING_MS } from '../nats/failures.js'
import { until } from '../nats/until.js'
import { Mirror, type MirrorHost, partOf } from '../output/mirror.js'
import { Store } from '../output/store.js'
import { unreadable } from '../output/store-page.js'

export interface RemoteOutputHost {
  readonly name: string
  readonly record: Records['process']
  readonly owner: PeerGateway
  readonly connection: Connection
}

const REPORT_MS = 100
/** A quarter of the least retention. */
const REPORT_BYTES = 16 * 1024
/** An unchanged report is repeated this often, in case the owner has lost it. */
const REPEAT_MS = 1000

/** This gateway's subscribers to one epoch of another's process. They share a mirror, and it reports for them. */
export class RemoteOutput implements MirrorHost {
  readonly name: string
  readonly store: Store
  readonly followers = new Set<Follower>()
  mirror: Mirror | undefined
  /** How many, connected or connecting, may hold the child up. */
  private blockers = 0
  private connecting = 0
  private unreported = 0
  private reported = { text: '', at: 0 }
  private confirmed = ''
  private timer: NodeJS.Timeout | undefined
  private finalEnding: Ending | undefined
  private hasNewcomers = false
  /** The newest event of this epoch that the directory has told of. */
  knownSeq: number
  /** It starts over with the epoch, as the owner's does. */
  readonly ledger = new Ledger()
  /** Why streams were last ended as `unstored`. */
  cause: string | undefined
  private unread: { cause: string; at: number } | undefined
  private readonly warnings: Warnings

  constructor(private readonly host: RemoteOutputHost) {
    this.name = host.name
    this.store = new Store(host.connection, host.name, host.record.epoch)
    this.warnings = new Warnings(host.connection.logger, { process: host.name })
    this.knownSeq = host.record.seq ?? 0
  }

  get part(): Part {
    return partOf(this.ledger, this.mirror, this.followers)
  }

  get report(): Report {
    const { mirror, part } = this
    const isBlocking = this.blockers > 0 && !mirror?.isFailing && this.policy().slow === 'block'
    return { epoch: this.store.epoch, isBlocking, next: mirror?.log.history.end.seq, part }
  }

  /** Why this gateway has lately been unable to read the output. Nobody is left to try again, so it lapses. */
  get refusal(): string | undefined {
    return this.unread && performance.now() - this.unread.at < LASTING_MS ? this.unread.cause : undefined
  }

  policy(): SlowPolicy {
    return this.host.record
  }

  async add(options: ConnectOptions): Promise<Follower> {
    const blocks = Number(options.slow !== 'skip')
    this.blockers += blocks
    this.connecting++
    this.timer ??= setInterval(() => this.tick(), REPORT_MS).unref()
    try {
      const follower = await this.follow(options)
      this.followers.add(follower)
      this.hasNewcomers = true
      if (this.finalEnding) this.retire(this.finalEnding)
      this.sendReport()
      return follower
    } catch (error) {
      this.blockers -= blocks
      throw error instanceof GatewayError ? error : unreadable(this.name, error)
    } finally {
      this.connecting--
      this.closeIfIdle()
    }
  }

  remove(follower: Follower): void {
    follower.close()
    if (this.followers.delete(follower) && follower.options.slow !== 'skip') this.blockers--
    this.closeIfIdle()
  }

  progressed(cost: number): void {
    this.unreported += cost
    // The owner can be ahead by its history or half its retention, and no further.
    const { limits } = this.host.record.status
    if (this.unreported >= Math.min(limits.history / 4, REPORT_BYTES)) this.sendReport()
  }

  ended(seq: number, ending: Ending): void {
    for (const follower of this.followers) {
      if (!follower.options.encoding.event && seq > follower.since) follower.finishAt(seq, ending)
    }
  }

  unreadable(cause: string): void {
    this.unread = { cause, at: performance.now() }
    this.giveUp(cause)
  }

  /** No line can come, and a stream that stayed open would look like that of a quiet child. */
  private giveUp(cause: string): void {
    this.cause = cause
    this.warnings.warn('unstored', () => `refusing and ending its streams, which JetStream cannot carry: ${cause}`)
    for (const follower of this.followers) follower.finishAt(0, 'unstored')
  }

  /** The owner's lease has ended. A raw stream could not say that lines are missing, so it ends. */
  ownerLost(): void {
    this.hasNewcomers = false
    void this.finish(this.lastEnding, ({ options }) => !options.encoding.event)
  }

  /** Nothing more will be stored: those that `which` picks get what JetStream has, and then `ending`. */
  private async finish(ending: Ending, which: (follower: Follower) => boolean): Promise<void> {
    const followers = [...this.followers].filter(which)
    if (followers.length === 0) return
    const end = await this.storedEnd()
    for (const follower of followers) follower.finishAt(end ? end.seq - 1 : 0, this.unlessCutShort(ending, end))
  }

  /** A stream that lacks the last events must not end as if it were whole. */
  private unlessCutShort(ending: Ending, storedEnd: Position | undefined): Ending {
    const reached = Math.max(storedEnd?.seq ?? 0, this.mirror?.log.history.end.seq ?? 0)
    return reached > this.knownSeq ? ending : 'unreachable'
  }

  /** This gateway is stopping. Its subscribers get what is stored by now, if the mirror can have it in a moment. */
  async drain(): Promise<void> {
    const { mirror } = this
    const end = mirror && (await this.storedEnd())
    await until(() => !end || !mirror || mirror !== this.mirror || mirror.log.history.end.seq >= end.seq)
    this.finalEnding = 'shutdown'
    for (const follower of this.followers) follower.finishAt(0, 'shutdown')
  }

  /** The epoch is over. Its stream may be deleted before the mirror has it all, and then nobody must wait for it. */
  retire(ending: Ending): void {
    this.finalEnding = ending
    void this.finish(ending, () => true)
  }

  private async follow(options: ConnectOptions): Promise<Follower> {
    const { host, store } = this
    const args = { name: this.name, report: this.report, summon: options.mayStart }
    const told = (await host.owner.look('follow', args))?.value
    if (told && told.epoch !== store.epoch) {
      throw new GatewayError('unreachable', `${this.name} is just starting over on its gateway. Connect again.`)
    }
    if (told?.refusal) {
      this.giveUp(told.refusal)
      const meanwhile = `Until then, stream it from the gateway "${host.record.node}".`
      throw new GatewayError(
        'unreachable',
        `NATS does not store the output of ${this.name}: ${told.refusal}. ${meanwhile}`,
      )
    }
    const { end, stored, ended }: Omit<LogHead, 'epoch'> =
      told ?? (await store.end().then((end) => ({ end, stored: end })))
    const { stallTimeout, status } = host.record
    const whole = { store, end, history: this.mirror?.log.history, mayGoOn: !told }
    if (options.after === undefined && options.tail && told) await this.untilStored(end.seq, stored.seq)
    const start = await startOf(options, whole, { seq: end.seq })
    this.mirror ??= new Mirror(this, store, stored, status.limits.history)
    const follower = new Follower(
      { live: this.mirror.log, store, stallTimeout, retryAfter: RETRY_MS },
      options,
      start,
      end.seq - 1,
    )
    const ending = ended ?? (!told && host.owner.isGone ? this.unlessCutShort(this.lastEnding, end) : undefined)
    if (ending && !options.encoding.event) follower.finishAt(end.seq - 1, ending)
    return follower
  }

  /** How a raw stream ends once the owner is gone. */
  private get lastEnding(): Ending {
    const { state } = this.host.record.status
    if (hasEnded(state)) return state
    return this.host.owner.hasLeft ? 'shutdown' : 'unreachable'
  }

  /** A tail is looked up in JetStream, which may be a moment behind. If it stays behind, the rest follows live. */
  private async untilStored(end: number, stored: number): Promise<void> {
    for (let tries = 0, reached = stored; reached < end && tries < 20; tries++) reached = (await this.store.end()).seq
  }

  private storedEnd(): Promise<Position | undefined> {
    return this.store.end().catch((error) => void this.store.unreadable(error))
  }

  private tick(): void {
    const { finalEnding } = this
    if (!finalEnding) this.sendReport()
    else if (this.mirror?.isFailing) for (const follower of this.followers) follower.finishAt(0, 'unreachable')
    // For those that came after the lease had ended, but too soon after an outage to be sure.
    if (!finalEnding && this.hasNewcomers && this.host.owner.isDead) this.ownerLost()
    // The reports go on until the owner has heard that the last subscriber has left.
    const isOver = finalEnding || this.host.owner.hasLeft || this.confirmed === JSON.stringify(this.report)
    if (!isOver || this.followers.size + this.connecting > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }

  private sendReport(): void {
    const { owner } = this.host
    const { report } = this
    const text = JSON.stringify(report)
    const now = performance.now()
    if (owner.absence || !owner.hasRoom || (text === this.reported.text && now - this.reported.at < REPEAT_MS)) return
    this.reported = { text, at: now }
    this.unreported = 0
    const failed = (): void => {
      this.reported.text = ''
    }
    owner.call('follow', { name: this.name, report, summon: false }, undefined, {
      giveUpAfter: 'connected',
      done: ({ value: head }) => {
        this.confirmed = text
        if (head.epoch !== this.store.epoch) return
        // The mirror may have passed the event that says so while a subscriber was connecting, or never see it.
        if (head.ended) this.ended(head.end.seq - 1, head.ended)
        if (head.refusal && this.followers.size > 0) this.giveUp(head.refusal)
        this.mirror?.expect(head.stored)
      },
      failed,
    })
  }

  private closeIfIdle(): void {
    if (this.followers.size + this.connecting > 0) return
    this.mirror?.close()
    this.mirror = undefined
    this.sendReport()
  }
}
