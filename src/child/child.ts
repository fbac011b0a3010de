import type { ProcessConfig } from '../config/schema.js'
import { GatewayError, messageOf } from '../core/errors.js'
import type { Ledger } from '../core/ledger.js'
import type { Warnings } from '../core/warnings.js'
import type { FlushReason, ProcessState, ProcessStatus, RunEnd, StateChange, StreamName } from '../core/wire.js'
import type { Lines } from '../lines/splitter.js'
import type { LogFile } from '../output/log-file.js'
import type { ChildLog } from './child-log.js'
import { fileVariables } from './file-variables.js'
import { Monitor } from './health/monitor.js'
import type { Protocol } from './protocol.js'
import { Run, type RunHost } from './run.js'
import type { StdioContext, StdioOwner } from './stdio.js'
import { Stdio } from './stdio.js'
import { Supervisor } from './supervisor.js'

/** What all the children of one process share. */
export interface ChildContext extends StdioContext {
  readonly log: ChildLog
  readonly warnings: Warnings
  readonly logFile: LogFile | undefined
  /** When the newest run of any child began. */
  lastStartAt: number
  /** The configurations under which some child has answered a message, so that the program is known to work. */
  readonly proven: WeakSet<ProcessConfig>
  environment(): Record<string, string>
  /** Keeps those that look like secrets out of the gateway's log. */
  maskSecrets(variables: Record<string, string>): void
}

/** What sets one child apart from the others in its set. */
export interface ChildOptions {
  variables?: Record<string, string>
  /** Without one, the child has its own. */
  stdio?: Stdio
  replica?: number
  protocol?(): Protocol
  onStderr?(lines: Lines): void
  dependencies?(explicit: boolean): Promise<string | undefined> | undefined
  stateChanged(state: ProcessState): void
  /** There is no run and none is due. Without this, what is pending is dropped. */
  idle?(): void
}

/** One supervised child over all its runs. */
export class Child extends Supervisor implements RunHost, StdioOwner {
  readonly name: string
  readonly ledger: Ledger
  readonly stdio: Stdio
  readonly replica: number | undefined
  private monitor: Monitor | undefined

  constructor(
    private readonly context: ChildContext,
    /** For its next run. */
    public config: ProcessConfig,
    private readonly options: ChildOptions,
  ) {
    super()
    this.name = context.name
    this.ledger = context.ledger
    this.stdio = options.stdio ?? new Stdio(context, config, this)
    this.replica = options.replica
  }

  /** It has a run that is not being stopped, or one is due, or will be once the run that has failed is gone. */
  get isActive(): boolean {
    if (this.isFailing) return this.config.restart !== 'never'
    return this.due || (this.run !== undefined && this.state !== 'stopping')
  }

  protected get isPaused(): boolean {
    return this.stdio.isPaused
  }

  ensureAccepting(): boolean {
    return this.due
  }

  notRunning(): GatewayError {
    return notRunning(this.name, this, this.run !== undefined)
  }

  setPaused(paused: boolean): void {
    this.run?.setPaused(paused)
  }

  environment(): Record<string, string>[] {
    return [this.context.environment(), this.options.variables ?? {}]
  }

  fileVariables(config: ProcessConfig): Record<string, string> {
    if (config.envFile.length === 0) return {}
    // Without a connection's variables, or a client's header could stand in for an entry such as HTTP_PORT.
    const outer = this.replica === undefined ? this.context.environment() : Object.assign({}, ...this.environment())
    const variables = fileVariables(config, outer, this.context.warnings)
    this.context.maskSecrets(variables)
    return variables
  }

  /** With `ack`: it has answered a message or a request. */
  answered(): void {
    if (this.run) this.context.proven.add(this.run.config)
    this.resetRestartCount()
  }

  protected dependencies(explicit: boolean): Promise<string | undefined> | undefined {
    return this.options.dependencies?.(explicit)
  }

  protected launch(onEnd: (end: RunEnd) => void): Run {
    const run = new Run(this, this.config, onEnd)
    this.context.lastStartAt = run.startedAt
    this.monitor = Monitor.isNeededFor(run.config) ? this.monitorOf(run) : undefined
    const { replicas } = this.config
    // In a range the work gathers on the first replicas, so that the others can become idle and leave.
    if (replicas && replicas.min < replicas.max) run.input.rank = this.replica ?? 0
    if (this.isPaused) run.setPaused(true)
    this.options.protocol?.().runStarted?.(run)
    return run
  }

  private monitorOf(run: Run): Monitor {
    const { ledger, warnings } = this.context
    return new Monitor(run, {
      ledger,
      warnings,
      isPaused: () => this.isPaused,
      fail: (error, cause) => this.fail(run, error, cause),
    })
  }

  lines(stream: StreamName, lines: Lines, reason: FlushReason): void {
    const { log } = this.config
    const read = this.ledger.read[stream]
    read.lines += lines.ends.length
    read.invalid += lines.originals?.size ?? 0
    this.ledger.flushes.output[reason]++
    this.stdio.output.history.addLines(stream, lines, Date.now(), this.replica)
    this.context.logFile?.write(lines, this.run?.framers[stream], reason === 'close', this.stdio)
    this.readiness?.see(lines)
    if (stream === 'stdout') this.options.protocol?.().stdout(lines, reason, this)
    else this.options.onStderr?.(lines)
    if (log === 'all' || log === stream) this.context.log.lines(stream, lines, this.replica)
  }

  readDone(): void {
    this.stdio.output.publish()
    this.readiness?.check()
    this.stdio.stdin.scheduler.outputCame()
    const input = this.run?.input
    // Output is the likeliest sign that input has been read.
    if (input?.isAwaited) input.settle()
    input?.reader.hurry()
  }

  fault(error: unknown): void {
    this.context.logger.error({ process: this.name }, messageOf(error))
  }

  protected runEnded(end: RunEnd, run: Run | undefined, wasStopped: boolean): void {
    const { context } = this
    const letter = this.stdio.stdin.detach(run?.input, { wasStopped, hasOthers: this.replica !== undefined })
    if (letter) context.log.deadLetter(letter)
    // A row of bad messages brings no answer in between, and is no fault of a program that is known to work.
    if (letter && run && context.proven.has(run.config)) this.resetRestartCount()
    if (run && !wasStopped && !run.input.policy.isPaced && !run.answers) context.log.hintAtReadAhead(end)
    this.options.protocol?.().runEnded(end, run)
  }

  protected stateChanged(change: StateChange): void {
    const { replica, run, stdio } = this
    if (change.state === 'running') this.monitor?.running()
    else if (change.state !== 'starting') this.monitor?.cancel()
    const event = replica === undefined ? change : { ...change, replica }
    stdio.output.history.addState(event)
    stdio.output.publish()
    this.context.log.state(event, this.options.stdio === undefined)
    if (run && change.state === 'running') {
      run.input.isReady = true
      stdio.stdin.scheduler.schedule()
      this.options.protocol?.().running?.()
    }
    this.options.stateChanged(change.state)
  }

  protected gaveUp(restarts: number): void {
    const remedy = 'mend the cause and start it again, or raise maxRestarts'
    const fields = { process: this.name, replica: this.replica }
    this.context.logger.warn(fields, `gave up after ${restarts} restarts in a row; ${remedy}`)
  }

  protected idle(): void {
    if (this.options.idle) this.options.idle()
    else this.stdio.stdin.dropAll()
  }
}

/** Why a process takes no input, and the remedy. */
export function notRunning(
  name: string,
  { state, lastExit }: Pick<ProcessStatus, 'state' | 'lastExit'>,
  hasRun: boolean,
): GatewayError {
  const why = lastExit?.error && state === 'failed' ? ` (${lastExit.error})` : ''
  const cause = hasRun && state !== 'stopping' ? 'has its stdin closed' : `is in state ${state}${why}`
  const remedy = `POST /v1/processes/${name}/${hasRun ? 'restart' : 'start'}`
  return new GatewayError('not_running', `${name} ${cause}. ${hasRun ? 'Restart' : 'Start'} it with ${remedy}.`)
}
