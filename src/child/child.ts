import type { ProcessConfig } from '../config/schema.js'
import { GatewayError, messageOf } from '../core/errors.js'
import type { Ledger } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import type { FlushReason, ProcessState, RunEnd, StateChange, StreamName } from '../core/wire.js'
import { Intake, type IntakeHost } from '../input/intake.js'
import { Stdin } from '../input/stdin.js'
import type { Lines } from '../lines/splitter.js'
import { History } from '../output/history.js'
import { type LogHost, OutputLog, type SlowPolicy } from '../output/log.js'
import type { ChildLog } from './child-log.js'
import type { Protocol } from './protocol.js'
import { Run, type RunHost } from './run.js'
import { Supervisor } from './supervisor.js'

/** What all the children of one process share. */
export interface ChildContext {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly log: ChildLog
  environment(): Record<string, string>
}

/** What sets one child apart from the others in its set. */
export interface ChildOptions {
  variables?: Record<string, string>
  dependencies?(explicit: boolean): Promise<string | undefined> | undefined
  /** Whether a message or a subscriber may start it now. */
  startsOnDemand?(): boolean
  stateChanged(state: ProcessState): void
}

/** One supervised child over all its runs, with its input and its log. */
export class Child extends Supervisor implements RunHost, IntakeHost, LogHost {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly stdin: Stdin
  readonly intake: Intake
  readonly output: OutputLog
  protocol: Protocol | undefined
  private readonly pausedFor = new Set<'subscribers' | 'recipients'>()
  private pausedAt = 0

  constructor(
    private readonly context: ChildContext,
    public config: ProcessConfig,
    private readonly options: ChildOptions,
  ) {
    super()
    this.name = context.name
    this.ledger = context.ledger
    this.logger = context.logger
    this.stdin = new Stdin(this.ledger, config.stdin)
    this.intake = new Intake(this)
    this.output = new OutputLog(this, new History(config.stdout.history))
  }

  /** How long the present pause has lasted, or undefined if the child's output is being read. */
  get pausedSeconds(): number | undefined {
    return this.isPaused ? (performance.now() - this.pausedAt) / 1000 : undefined
  }

  get isPaused(): boolean {
    return this.pausedFor.size > 0
  }

  /** Between runs. What is pending, the history and the subscribers all stay. */
  reconfigure(config: ProcessConfig): void {
    this.config = config
    this.stdin.limit = config.stdin.queue
    this.stdin.writer.capacity = config.stdin.capacity
    this.stdin.writer.mode = config.stdin.flush
    this.output.history.limit = config.stdout.history
  }

  ensureAccepting(): boolean {
    if (this.stdin.isOpen || this.due) return true
    if ((!this.run || this.state === 'stopping') && this.options.startsOnDemand?.()) void this.start(false)
    return this.stdin.isOpen || this.due
  }

  notRunning(): GatewayError {
    const { state, run, lastExit } = this
    const why = lastExit?.error && state === 'failed' ? ` (${lastExit.error})` : ''
    const cause = run && state !== 'stopping' ? 'has its stdin closed' : `is in state ${state}${why}`
    const remedy = `POST /v1/processes/${this.name}/${run ? 'restart' : 'start'}`
    return new GatewayError('not_running', `${this.name} ${cause}. ${run ? 'Restart' : 'Start'} it with ${remedy}.`)
  }

  pause(reason: 'subscribers' | 'recipients', paused: boolean): void {
    const seconds = this.pausedSeconds
    if (paused) this.pausedFor.add(reason)
    else this.pausedFor.delete(reason)
    const { isPaused } = this
    if (isPaused === (seconds !== undefined)) return
    this.pausedAt = performance.now()
    this.ledger.backpressureSeconds += seconds ?? 0
    this.run?.setPaused(isPaused)
  }

  setBlocked(blocked: boolean): void {
    this.pause('subscribers', blocked)
  }

  policy(): SlowPolicy {
    return this.config.stdout
  }

  environment(): Record<string, string> {
    const { variables } = this.options
    return variables ? { ...this.context.environment(), ...variables } : this.context.environment()
  }

  protected dependencies(explicit: boolean): Promise<string | undefined> | undefined {
    return this.options.dependencies?.(explicit)
  }

  protected launch(onEnd: (end: RunEnd) => void): Run {
    const run = new Run(this, this.config, onEnd)
    if (this.isPaused) run.setPaused(true)
    this.protocol?.runStarted?.()
    return run
  }

  lines(stream: StreamName, lines: Lines, reason: FlushReason): void {
    const { log } = this.config
    const read = this.ledger.read[stream]
    read.lines += lines.ends.length
    read.invalid += lines.originals?.size ?? 0
    this.ledger.flushes.output[reason]++
    this.output.history.addLines(stream, lines, Date.now())
    this.readiness?.see(lines)
    if (stream === 'stdout') this.protocol?.stdout(lines, reason)
    if (log === 'all' || log === stream) this.context.log.lines(stream, lines)
  }

  readDone(): void {
    this.output.publish()
    this.readiness?.check()
    // Output is the likeliest sign that input has been read.
    if (this.stdin.queue.awaited > 0) this.stdin.settle()
  }

  fault(error: unknown): void {
    this.logger.error({ process: this.name }, messageOf(error))
  }

  protected runEnded(end: RunEnd): void {
    this.stdin.detach()
    this.protocol?.runEnded(end)
  }

  protected stateChanged(change: StateChange): void {
    this.output.history.addState(change)
    this.output.publish()
    this.context.log.state(change, this.config.mode === 'per-connection')
    if (change.state === 'running') this.protocol?.running?.()
    this.options.stateChanged(change.state)
  }

  protected gaveUp(restarts: number): void {
    const remedy = 'mend the cause and start it again, or raise maxRestarts'
    this.logger.warn({ process: this.name }, `gave up after ${restarts} restarts in a row; ${remedy}`)
  }

  protected idle(): void {
    this.stdin.dropAll()
    this.protocol?.idle?.()
  }
}
