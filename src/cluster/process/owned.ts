import type { Stdio } from '../../child/stdio.js'
import type { ProcessDetails, ProcessStatus } from '../../core/wire.js'
import { StoredReaders } from '../../output/stored-readers.js'
import type { LocalProcess } from '../../process/local.js'
import type { Action, ConnectOptions, Process, Session, Traits } from '../../process/process.js'
import { noSharedChild } from '../../process/process.js'
import { SharedProcess } from '../../process/shared.js'
import type { Awaitable } from '../../util/awaitable.js'
import type { Directory } from '../directory/directory.js'
import type { Records } from '../directory/records.js'
import type { LogHead, Report } from '../link/methods.js'
import { FORMAT } from '../nats/names.js'
import { statusForPeers } from '../nats/peer-status.js'
import { Archiver } from '../output/archiver.js'
import { Store } from '../output/store.js'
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
      this.history = local.history
      const { output } = local.stdio
      this.archiver = new Archiver(output, directory, () => this.reports.needed, local.storedReaders?.store())
      const store = new Store(directory.connection, this.name, output.history.epoch)
      local.storedReaders ??= new StoredReaders(local, () => (directory.isCurrent ? store : undefined))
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
    return this.reports.addTo({ ...this.local.status(), node: this.directory.connection.config.node })
  }

  details(): ProcessDetails {
    return this.local.details()
  }

  control(action: Action): Promise<void> {
    return this.local.control(action)
  }

  connect(options: ConnectOptions): Awaitable<Session> {
    return this.local.connect(options)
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

  private get ended(): LogHead['ended'] {
    return this.local instanceof SharedProcess ? this.local.ended : undefined
  }
}
