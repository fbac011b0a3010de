import type { ProcessConfig } from '../config/schema.js'
import { GatewayError, messageOf } from '../core/errors.js'
import type { Ledger } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import type { Warnings } from '../core/warnings.js'
import type { FlushReason, ProcessState, RunEnd, StateChange, StreamName } from '../core/wire.js'
import type { Lines } from '../lines/splitter.js'
import type { ChildLog } from './child-log.js'
import type { Protocol } from './protocol.js'
import { Run, type RunHost } from './run.js'
import type { StdioContext, StdioOwner } from './stdio.js'
import { Stdio } from './stdio.js'
import { Supervisor } from './supervisor.js'

/** What all the children of one process share. */
export interface ChildContext extends StdioContext {
  readonly log: ChildLog
  readonly warnings: Warnings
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

/** One supervised child over all its runs. */
export class Child extends Supervisor implements RunHost, StdioOwner {
  readonly name: string
  readonly ledger: Ledger
  readonly logger: Logger
  readonly warnings: Warnings
  readonly stdio: Stdio
  protocol: Protocol | undefined

  constructor(
    private readonly context: ChildContext,
    public config: ProcessConfig,
    private readonly options: ChildOptions,
  ) {
    super()
    this.name = context.name
    this.ledger = context.ledger
    this.logger = context.logger
    this.warnings = context.warnings
    this.stdio = new Stdio(context, config, this)
  }

  protected get isPaused(): boolean {
    return this.stdio.isPaused
  }

  /** Between runs. */
  reconfigure(config: ProcessConfig): void {
    this.config = config
    this.stdio.reconfigure(config)
  }

  ensureAccepting(): boolean {
    if (this.due) return true
    if ((!this.run || this.state === 'stopping') && this.options.startsOnDemand?.()) void this.start(false)
    return this.stdio.stdin.isOpen || this.due
  }

  notRunning(): GatewayError {
    const { state, run, lastExit } = this
    const why = lastExit?.error && state === 'failed' ? ` (${lastExit.error})` : ''
    const cause = run && state !== 'stopping' ? 'has its stdin closed' : `is in state ${state}${why}`
    const remedy = `POST /v1/processes/${this.name}/${run ? 'restart' : 'start'}`
    return new GatewayError('not_running', `${this.name} ${cause}. ${run ? 'Restart' : 'Start'} it with ${remedy}.`)
  }

  setPaused(paused: boolean): void {
    this.run?.setPaused(paused)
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
    this.protocol?.runStarted?.(run)
    return run
  }

  lines(stream: StreamName, lines: Lines, reason: FlushReason): void {
    const { log } = this.config
    const read = this.ledger.read[stream]
    read.lines += lines.ends.length
    read.invalid += lines.originals?.size ?? 0
    this.ledger.flushes.output[reason]++
    this.stdio.output.history.addLines(stream, lines, Date.now())
    this.readiness?.see(lines)
    if (stream === 'stdout') this.protocol?.stdout(lines, reason)
    if (log === 'all' || log === stream) this.context.log.lines(stream, lines)
  }

  readDone(): void {
    this.stdio.output.publish()
    this.readiness?.check()
    // Output is the likeliest sign that input has been read.
    if (this.run?.input.isAwaited) this.run.input.settle()
  }

  fault(error: unknown): void {
    this.logger.error({ process: this.name }, messageOf(error))
  }

  protected runEnded(end: RunEnd, run: Run | undefined): void {
    this.stdio.stdin.detach(run?.input)
    this.protocol?.runEnded(end)
  }

  protected stateChanged(change: StateChange): void {
    this.stdio.output.history.addState(change)
    this.stdio.output.publish()
    this.context.log.state(change, this.config.mode === 'per-connection')
    if (change.state === 'running') this.protocol?.running?.()
    this.options.stateChanged(change.state)
  }

  protected gaveUp(restarts: number): void {
    const remedy = 'mend the cause and start it again, or raise maxRestarts'
    this.logger.warn({ process: this.name }, `gave up after ${restarts} restarts in a row; ${remedy}`)
  }

  protected idle(): void {
    this.stdio.stdin.dropAll()
    this.protocol?.idle?.()
  }
}
