import type { ProcessConfig } from '../config/schema.js'
import { GatewayError, messageOf } from '../core/errors.js'
import type { Ledger } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import type { FlushReason, RunEnd, StateEvent, StreamName } from '../core/wire.js'
import { Intake, type IntakeHost } from '../input/intake.js'
import { Stdin } from '../input/stdin.js'
import type { Lines } from '../lines/splitter.js'
import { History } from '../output/history.js'
import { type LogHost, OutputLog, type SlowPolicy } from '../output/log.js'
import type { ChildLog } from './child-log.js'
import type { Protocol } from './protocol.js'
import { Run, type RunHost } from './run.js'
import { Supervisor, type SupervisorHost } from './supervisor.js'

/** What an instance is given by the process that it belongs to. */
export interface Owner {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly childLog: ChildLog
  environment(): Record<string, string>
  dependencies(explicit: boolean): Promise<string | undefined> | undefined
  /** Whether a message or a subscriber may start it now. */
  startsOnDemand(): boolean
  stateChanged(change: Omit<StateEvent, 'type' | 'seq'>): void
}

/** One child at a time, with its input and its log. A shared process has one; a per-connection process has many. */
export class Child implements RunHost, SupervisorHost, IntakeHost, LogHost {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly stdin: Stdin
  readonly intake: Intake
  readonly output: OutputLog
  readonly supervisor: Supervisor
  protocol: Protocol | undefined
  private readonly pausedFor = new Set<'subscribers' | 'recipients'>()
  private pausedAt = 0

  constructor(
    private readonly owner: Owner,
    public config: ProcessConfig,
  ) {
    this.name = owner.name
    this.ledger = owner.ledger
    this.logger = owner.logger
    this.stdin = new Stdin(this.ledger, config.stdin)
    this.intake = new Intake(this)
    this.output = new OutputLog(this, new History(config.stdout.history))
    this.supervisor = new Supervisor(this)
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
    const { supervisor } = this
    if (this.stdin.isOpen || supervisor.due) return true
    if ((!supervisor.run || supervisor.state === 'stopping') && this.owner.startsOnDemand())
      void supervisor.start(false)
    return this.stdin.isOpen || supervisor.due
  }

  notRunning(): GatewayError {
    const { state, run, lastExit } = this.supervisor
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
    this.supervisor.run?.setPaused(isPaused)
  }

  setBlocked(blocked: boolean): void {
    this.pause('subscribers', blocked)
  }

  policy(): SlowPolicy {
    return this.config.stdout
  }

  environment(): Record<string, string> {
    return this.owner.environment()
  }

  dependencies(explicit: boolean): Promise<string | undefined> | undefined {
    return this.owner.dependencies(explicit)
  }

  launch(onEnd: (end: RunEnd) => void): Run {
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
    this.supervisor.readiness?.see(lines)
    if (stream === 'stdout') this.protocol?.stdout(lines, reason)
    if (log === 'all' || log === stream) this.owner.childLog.lines(stream, lines)
  }

  readDone(): void {
    this.output.publish()
    this.supervisor.readiness?.check()
    // Output is the likeliest sign that input has been read.
    if (this.stdin.queue.awaited > 0) this.stdin.settle()
  }

  fault(error: unknown): void {
    this.logger.error({ process: this.name }, messageOf(error))
  }

  runEnded(end: RunEnd): void {
    this.stdin.detach()
    this.protocol?.runEnded(end)
  }

  stateChanged(change: Omit<StateEvent, 'type' | 'seq'>): void {
    this.output.history.addState(change)
    this.output.publish()
    this.owner.childLog.state(change, this.config.mode === 'per-connection')
    if (change.state === 'running') this.protocol?.running?.()
    this.owner.stateChanged(change)
  }

  gaveUp(restarts: number): void {
    const remedy = 'mend the cause and start it again, or raise maxRestarts'
    this.logger.warn({ process: this.name }, `gave up after ${restarts} restarts in a row; ${remedy}`)
  }

  idle(): void {
    this.stdin.dropAll()
    this.protocol?.idle?.()
  }
}
