import type { Stdio } from '../../child/stdio.js'
import type { ProcessStatus } from '../../core/wire.js'
import type { PageQuery } from '../../output/page.js'
import type { Ending } from '../../output/sink.js'
import type { LocalProcess } from '../../process/local.js'
import type { Action, ConnectOptions, Process, Session, Traits } from '../../process/process.js'
import { noSharedChild } from '../../process/process.js'
import { LocalSession } from '../../process/session.js'
import { SharedProcess } from '../../process/shared.js'
import type { Directory } from '../directory/directory.js'
import type { Records } from '../directory/records.js'
import type { LogHead, Report } from '../link/methods.js'
import { FORMAT } from '../nats/names.js'
import { statusForPeers } from '../nats/peer-status.js'
import { Archiver } from '../output/archiver.js'
import { Follower } from '../output/follower.js'
import { type Start, startOf } from '../output/position.js'
import { Store } from '../output/store.js'
import { storedPage } from '../output/stored-page.js'
import { SubscriberReports } from './subscriber-reports.js'

/** A process that runs on this gateway, as the cluster has it: with its stored history and everyone's subscribers. */
export class OwnedProcess implements Process {
  readonly name: string
  readonly reports: SubscriberReports
  readonly archiver: Archiver | undefined
  readonly messages: Process['messages']
  readonly stdin: Process['stdin']
  readonly signals: Process['signals']
  readonly history: Process['history']
  readonly deadLetters: Process['deadLetters']
  readonly replicas: Process['replicas']
  private readonly followers = new Set<Follower>()

  constructor(
    readonly local: LocalProcess,
    private readonly directory: Directory,
  ) {
    this.name = local.name
    this.reports = new SubscriberReports(directory.leases)
    if (local instanceof SharedProcess) {
      this.messages = local.messages
      this.stdin = local.stdin
      this.signals = local.signals
      this.deadLetters = local.deadLetters
      this.replicas = local.replicas
      this.history = { page: (query, cancel) => this.page(local, query, cancel) }
      this.archiver = new Archiver(local.stdio.output, directory, () => this.reports.needed)
    }
  }

  get mcp(): Process['mcp'] {
    return this.local instanceof SharedProcess ? this.local.mcp : undefined
  }

  get traits(): Traits {
    return this.local.traits
  }

  get stdio(): Stdio {
    if (this.local instanceof SharedProcess) return this.local.stdio
    throw noSharedChild(this.name)
  }

  /** Its entry in the directory. */
  get record(): Records['process'] {
    const { id: gateway, connection } = this.directory
    const { init, stdout } = this.local.config
    const epoch = this.archiver ? this.stdio.output.history.epoch : gateway
    const { slow, stallTimeout } = stdout
    return {
      format: FORMAT,
      gateway,
      node: connection.config.node,
      epoch,
      seq: this.archiver ? this.stdio.output.history.newestSeq : 0,
      ...(this.archiver?.refusal ? { refused: true } : {}),
      init,
      slow,
      stallTimeout,
      status: statusForPeers(this.status()),
    }
  }

  status(): ProcessStatus {
    return this.reports.addTo({ ...this.ownStatus(), node: this.directory.connection.config.node })
  }

  /** With this gateway's subscribers alone, those that are still reading JetStream included. */
  ownStatus(): ProcessStatus {
    const status = this.local.status()
    for (const follower of this.followers) {
      status.subscribers += Number(follower.isCatchingUp)
      status.ledger.output.pending += follower.unwrittenLines
    }
    return status
  }

  control(action: Action): Promise<void> {
    return this.local.control(action)
  }

  private async page(local: SharedProcess, query: PageQuery, cancel: AbortSignal): Promise<Buffer> {
    const start = await this.startBeforeMemory(query, { oldest: 'asked' })
    const reading = start && storedPage(this.store, start, query, this.stdio.output.history.oldestSeq)
    return (await reading?.catch(this.unreadable)) ?? local.history.page(query, cancel)
  }

  async connect(options: ConnectOptions): Promise<Session> {
    const start = await this.startBeforeMemory(options, undefined)
    if (!start) return this.local.connect(options)
    const { stdio, store } = this
    const { output: live, config } = stdio
    const source = { live, store, stallTimeout: config.stdout.stallTimeout, needsStore: false, ended: () => this.ended }
    const follower = new Follower(source, options, start, live.history.newestSeq)
    this.followers.add(follower)
    if (options.mayStart) stdio.ensureAccepting()
    return new LocalSession(stdio, {
      attach: (sink) => follower.attach(sink),
      finish: (ending) => follower.finishAt(live.history.newestSeq, ending),
      close: () => {
        follower.close()
        this.followers.delete(follower)
      },
    })
  }

  /** Takes another gateway's report, and tells it where the log stands. */
  follow(gateway: string, report: Report, summon: boolean): LogHead {
    const { epoch, end } = this.stdio.output.history
    const archiver = this.archiver as Archiver
    const { stored } = archiver
    if (report.epoch === epoch) this.reports.take(gateway, report, stored.seq)
    archiver.changed()
    if (summon) this.stdio.ensureAccepting()
    return { epoch, end, stored, ended: this.ended, refusal: archiver.refusal }
  }

  /** The process is leaving this gateway. Its own log ends the subscribers that have joined it. */
  finishStreams(ending: Ending): void {
    for (const follower of this.followers) follower.finishAt(this.stdio.output.history.newestSeq, ending)
  }

  private get ended(): LogHead['ended'] {
    return this.local instanceof SharedProcess ? this.local.ended : undefined
  }

  private get store(): Store {
    return new Store(this.directory.connection, this.name, this.stdio.output.history.epoch)
  }

  /** Undefined where memory can answer, or has to. */
  private async startBeforeMemory(
    from: ConnectOptions | PageQuery,
    otherwise: Start | undefined,
  ): Promise<Start | undefined> {
    if (!this.archiver || !this.directory.isCurrent) return undefined
    const { history } = this.stdio.output
    if (history.oldestSeq === 1 || (!otherwise && from.after === undefined && from.tail === undefined)) return undefined
    const whole = { store: this.store, end: history.end, history, mayGoOn: false }
    const start = await startOf(from, whole, otherwise ?? { seq: history.end.seq }).catch(this.unreadable)
    return start && 'seq' in start && start.seq >= history.oldestSeq ? undefined : start
  }

  private readonly unreadable = (error: unknown): undefined => {
    this.directory.connection.fault('cannot read stored output, so memory alone answers', error, this.name)
    return undefined
  }
}
