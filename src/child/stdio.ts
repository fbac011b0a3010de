import type { ProcessConfig } from '../config/schema.js'
import type { GatewayError } from '../core/errors.js'
import type { Ledger } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import { Intake, type IntakeHost } from '../input/intake.js'
import { Stdin } from '../input/stdin.js'
import { History } from '../output/history.js'
import { type LogHost, OutputLog, type SlowPolicy } from '../output/log.js'

type PauseReason = 'subscribers' | 'recipients' | 'logFile' | 'storage' | 'sharedOutput'

export interface StdioContext {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
}

/** Whoever decides which children are behind a `Stdio`. */
export interface StdioOwner extends Pick<IntakeHost, 'ensureAccepting' | 'notRunning'> {
  /** Stop reading the children's output, or go on. */
  setPaused(paused: boolean): void
}

/** The way in and the way out that clients see. They outlast every run, and are not tied to one child. */
export class Stdio implements IntakeHost, LogHost {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly stdin: Stdin
  readonly intake: Intake
  readonly output: OutputLog
  private readonly pausedFor = new Set<PauseReason>()
  private pausedAt = 0

  constructor(
    context: StdioContext,
    public config: ProcessConfig,
    private readonly owner: StdioOwner,
  ) {
    this.name = context.name
    this.ledger = context.ledger
    this.logger = context.logger
    this.stdin = new Stdin(this.ledger, config.stdin)
    this.intake = new Intake(this)
    this.output = new OutputLog(this, new History(config.stdout.history))
  }

  /** How long the present pause has lasted, or undefined if output is being read. */
  get pausedSeconds(): number | undefined {
    return this.isPaused ? (performance.now() - this.pausedAt) / 1000 : undefined
  }

  get isPaused(): boolean {
    return this.pausedFor.size > 0
  }

  /** What is pending, the history and the subscribers all stay. */
  reconfigure(config: ProcessConfig): void {
    this.config = config
    this.stdin.limit = config.stdin.queue
    this.stdin.writer.capacity = config.stdin.capacity
    this.stdin.writer.mode = config.stdin.flush
    this.output.history.limit = config.stdout.history
  }

  ensureAccepting(): boolean {
    return this.stdin.isOpen || this.owner.ensureAccepting()
  }

  notRunning(): GatewayError {
    return this.owner.notRunning()
  }

  pause(reason: PauseReason, paused: boolean): void {
    const seconds = this.pausedSeconds
    if (paused) this.pausedFor.add(reason)
    else this.pausedFor.delete(reason)
    const { isPaused } = this
    if (isPaused === (seconds !== undefined)) return
    this.pausedAt = performance.now()
    this.ledger.backpressureSeconds += seconds ?? 0
    this.owner.setPaused(isPaused)
  }

  setBlocked(blocked: boolean): void {
    this.pause('subscribers', blocked)
  }

  policy(): SlowPolicy {
    return this.config.stdout
  }
}
