import type { ProcessConfig } from '../config/process-schema.js'
import { Ledger } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import { Warnings } from '../core/warnings.js'
import type { StopCause } from '../core/wire.js'
import type { InputBatch } from '../input/batch.js'
import type { Usage } from '../os/usage.js'
import { LogFile } from '../output/log-file.js'
import type { ChildContext, ChildOptions } from './child.js'
import { Child } from './child.js'
import { ChildLog } from './child-log.js'
import type { Stdio } from './stdio.js'

/** The children of one process: those that all clients share, and those of one client. They count in one ledger. */
export class ChildSet implements ChildContext {
  readonly ledger = new Ledger()
  readonly log: ChildLog
  readonly warnings: Warnings
  readonly proven = new WeakSet<ProcessConfig>()
  /** The stdio of each child that is not given its own. */
  shared: Stdio | undefined
  /** It stays once it has been used, and with it the counts. */
  logFile: LogFile | undefined
  lastStartAt = 0
  private readonly members = new Set<Child>()

  constructor(
    readonly name: string,
    readonly logger: Logger,
    readonly environment: () => Record<string, string>,
    readonly maskSecrets: ChildContext['maskSecrets'],
  ) {
    this.log = new ChildLog(name, logger)
    this.warnings = new Warnings(logger, { process: name })
  }

  get size(): number {
    return this.members.size
  }

  [Symbol.iterator](): Iterator<Child> {
    return this.members.values()
  }

  get stdios(): Stdio[] {
    const own = [...this.members].map(({ stdio }) => stdio).filter((stdio) => stdio !== this.shared)
    return this.shared ? [this.shared, ...own] : own
  }

  /** Those behind the shared stdio. */
  get sharing(): Child[] {
    return [...this.members].filter(({ stdio }) => stdio === this.shared)
  }

  useLogFile(config: ProcessConfig): void {
    if (this.logFile) this.logFile.configure(config)
    else if (config.logFile) this.logFile = new LogFile(config, this.warnings)
  }

  /** The caller starts it. */
  add(config: ProcessConfig, options: ChildOptions): Child {
    const child = new Child(this, config, { stdio: this.shared, ...options })
    this.members.add(child)
    return child
  }

  /** It keeps its place until it has stopped. */
  async remove(child: Child): Promise<void> {
    await child.stop()
    this.members.delete(child)
  }

  /** For one that has no run, and whose place another takes. */
  forget(child: Child): void {
    this.members.delete(child)
  }

  /** The one whose present run has taken the batch. */
  takerOf(batch: InputBatch | undefined): Child | undefined {
    for (const child of this.members) if (child.run && child.run.input === batch?.taker) return child
    return undefined
  }

  /** A message that runs have failed on is a dead letter, so those failures were no fault of a program that works. */
  resetRestartCount(): void {
    for (const child of this.members) if (this.proven.has(child.config)) child.resetRestartCount()
  }

  async stop(cause?: StopCause): Promise<void> {
    await Promise.all([...this.members].map((child) => child.stop(false, cause)))
  }

  kill(): void {
    for (const { run } of this.members) run?.kill()
  }

  sum(measure: (child: Child) => number): number {
    let total = 0
    for (const child of this.members) total += measure(child)
    return total
  }

  /** What is too dear to measure for every status. */
  usage(): Usage & { backpressureSeconds: number } {
    const { cpuSeconds, backpressureSeconds } = this.ledger
    const total = { cpuSeconds, backpressureSeconds, residentBytes: 0 }
    for (const { run } of this.members) {
      const usage = run?.usage()
      total.cpuSeconds += usage?.cpuSeconds ?? 0
      total.residentBytes += usage?.residentBytes ?? 0
    }
    for (const { pausedSeconds } of this.stdios) total.backpressureSeconds += pausedSeconds ?? 0
    return total
  }
}
