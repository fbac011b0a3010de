import { setTimeout as pause } from 'node:timers/promises'
import { Ledger } from '../../core/ledger.js'
import type { Position } from '../../output/entry.js'
import { Follower } from '../../output/follower.js'
import type { SlowPolicy } from '../../output/log.js'
import type { PageQuery } from '../../output/page.js'
import type { Ending } from '../../output/sink.js'
import { startOf } from '../../output/stored-history.js'
import type { Reader } from '../../output/stored-readers.js'
import type { ConnectOptions } from '../../process/process.js'
import type { Part } from '../link/methods.js'
import { RETRY_MS } from '../nats/dial.js'
import { until } from '../nats/until.js'
import { Mirror, type MirrorHost, partOf } from '../output/mirror.js'
import { Store } from '../output/store.js'
import { pageFromStore, unreadable } from '../output/store-page.js'
import type { PoolQueue } from './queue.js'

const POLL_MS = 100

/** This gateway's readers of a pool's log. All read it from JetStream, those beside a replica too. */
export class PoolOutput implements MirrorHost {
  readonly name: string
  readonly ledger = new Ledger()
  private readonly followers = new Set<Follower>()
  mirror: Mirror | undefined

  constructor(private readonly pool: PoolQueue) {
    this.name = pool.name
  }

  get part(): Part {
    return partOf(this.ledger, this.mirror, this.followers)
  }

  /** A slow subscriber holds up this gateway's copy and no replica, until retention overtakes the copy. */
  policy(): SlowPolicy {
    return this.pool.record ?? { slow: 'skip', stallTimeout: RETRY_MS }
  }

  unreadable(): void {
    this.finish('unstored')
  }

  async page(query: PageQuery, cancel: AbortSignal): Promise<Buffer> {
    const deadline = performance.now() + query.wait
    for (let asked = query; ; await pause(POLL_MS)) {
      const store = this.store()
      const end = await this.endOf(store)
      const { page, isEmpty } = await pageFromStore(store, end, asked, false)
      if (!isEmpty || cancel.aborted || performance.now() >= deadline) return page
      if (asked.after === undefined) asked = { ...query, after: end.seq - 1, epoch: store.epoch }
    }
  }

  async subscribe(options: ConnectOptions): Promise<Reader> {
    const store = this.store()
    const end = await this.endOf(store)
    const whole = { store, end, history: undefined, mayGoOn: false }
    const start = await startOf(options, whole, { seq: end.seq }).catch((error) => {
      throw unreadable(this.name, error)
    })
    if (this.mirror?.store.epoch !== store.epoch) {
      this.finish('unreachable')
      this.mirror?.close()
      this.mirror = new Mirror(this, store, end, this.pool.requireRecord().status.limits.history)
    }
    const live = this.mirror.log
    const source = { live, store, stallTimeout: this.policy().stallTimeout, retryAfter: RETRY_MS }
    const follower = new Follower(source, options, start, end.seq - 1)
    this.followers.add(follower)
    return {
      attach: (sink) => follower.attach(sink),
      finish: (ending) => follower.finishAt(live.history.newestSeq, ending),
      close: () => this.remove(follower),
    }
  }

  /** Makes sure that the copy is not standing still while the log goes on. */
  async upkeep(): Promise<void> {
    const { mirror, pool } = this
    if (!mirror || !pool.record) return
    if (mirror.store.epoch === pool.record.epoch) mirror.expect(await this.endOf(mirror.store))
    else this.finish('unreachable')
  }

  /** Its subscribers get what is stored by now, if the copy can have it in a moment. */
  async drain(ending: Ending): Promise<void> {
    const { mirror } = this
    const end = await mirror?.store.end().catch((error) => mirror.store.unreadable(error))
    await until(() => !end || mirror !== this.mirror || (mirror?.log.history.end.seq ?? 0) >= end.seq)
    this.finish(ending)
  }

  finish(ending: Ending): void {
    for (const follower of this.followers) follower.finishAt(0, ending)
  }

  private remove(follower: Follower): void {
    follower.close()
    if (!this.followers.delete(follower) || this.followers.size > 0) return
    this.mirror?.close()
    this.mirror = undefined
  }

  private store(): Store {
    const { streams, name } = this.pool
    const record = this.pool.requireRecord()
    const place = { stream: streams.name('log'), subject: streams.subject('log', record.epoch) }
    return new Store(streams.connection, name, record.epoch, place)
  }

  private async endOf(store: Store): Promise<Position> {
    const noted = this.pool.record?.end
    const end = await store.end().catch((error) => {
      throw unreadable(this.name, error)
    })
    return noted && noted.seq > end.seq ? noted : end
  }
}
