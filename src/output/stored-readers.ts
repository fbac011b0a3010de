import type { ProcessStatus } from '../core/wire.js'
import { Follower } from './follower.js'
import type { From } from './history.js'
import type { OutputLog } from './log.js'
import { type PageQuery, readPage } from './page.js'
import type { Ending, SubscriberOptions } from './sink.js'
import { type Start, type StoredHistory, startOf } from './stored-history.js'
import { storedPage } from './stored-page.js'
import type { Subscriber } from './subscriber.js'

export type Reader = Pick<Subscriber, 'attach' | 'finish' | 'close'>

export interface ReadProcess {
  readonly stdio: { readonly output: OutputLog }
  readonly config: { readonly stdout: { readonly stallTimeout: number } }
  readonly ended: Ending | undefined
}

/** Serves those who begin further back in a local log than memory reaches. */
export class StoredReaders {
  private readonly live: OutputLog
  private readonly followers = new Set<Follower>()
  private ending: Ending | undefined

  constructor(
    private readonly process: ReadProcess,
    /** Undefined while it is known to be out of reach. Memory alone answers then. */
    readonly store: () => StoredHistory | undefined,
  ) {
    this.live = process.stdio.output
  }

  async page(query: PageQuery, cancel: AbortSignal): Promise<Buffer> {
    const store = this.store()
    const start = store && (await this.startBeforeMemory(store, query, { oldest: 'asked' }))
    const page =
      start && (await storedPage(store, start, query, this.live.history).catch((error) => store.unreadable(error)))
    return page ?? readPage(this.live, query, cancel)
  }

  async subscribe(options: From & SubscriberOptions): Promise<Reader> {
    const store = this.store()
    const start = store && (await this.startBeforeMemory(store, options, undefined))
    const reader = start ? this.follow(store, start, options) : this.live.subscribe(options)
    if (this.ending) reader.finish(this.ending)
    return reader
  }

  /** The live log counts only those that have joined it. */
  addTo(status: ProcessStatus): void {
    for (const follower of this.followers) {
      status.subscribers += Number(follower.isCatchingUp)
      status.ledger.output.pending += follower.unwrittenLines
    }
  }

  /** The log is over. */
  finish(ending: Ending): void {
    this.ending = ending
    for (const follower of this.followers) follower.finishAt(this.live.history.newestSeq, ending)
  }

  private follow(store: StoredHistory, start: Start, options: From & SubscriberOptions): Reader {
    const { live, process } = this
    const source = { live, store, stallTimeout: process.config.stdout.stallTimeout, ended: () => process.ended }
    const follower = new Follower(source, options, start, live.history.newestSeq)
    this.followers.add(follower)
    return {
      attach: (sink) => follower.attach(sink),
      finish: (ending) => follower.finishAt(live.history.newestSeq, ending),
      close: () => {
        follower.close()
        this.followers.delete(follower)
      },
    }
  }

  /** Undefined where memory can answer, or has to. */
  private async startBeforeMemory(
    store: StoredHistory,
    from: From,
    otherwise: Start | undefined,
  ): Promise<Start | undefined> {
    const { history } = this.live
    if (history.oldestSeq === 1 || (!otherwise && from.after === undefined && from.tail === undefined)) return undefined
    const whole = { store, end: history.end, history, mayGoOn: false }
    const start = await startOf(from, whole, otherwise ?? { seq: history.end.seq }).catch((error) => {
      store.unreadable(error)
      return undefined
    })
    return start && 'seq' in start && start.seq >= history.oldestSeq ? undefined : start
  }
}
