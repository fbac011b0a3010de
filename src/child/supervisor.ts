import type { ProcessConfig } from '../config/schema.js'
import { messageOf } from '../core/errors.js'
import type { Ledger } from '../core/ledger.js'
import type { ProcessState, ProcessStatus, RunEnd, StateChange, StateEvent, StopCause } from '../core/wire.js'
import { SpawnError } from '../os/subprocess.js'
import { Readiness } from './readiness.js'
import type { Run } from './run.js'
import { backoffDelay, STABLE_RUN_MS, stateAfter, TRANSITIONS, wantsRestart } from './states.js'

const PAUSED_RETRY_MS = 20

/** Decides when a child has a run. There is never more than one, however the commands race. */
export abstract class Supervisor {
  state: ProcessState = 'stopped'
  run: Run | undefined
  readiness: Readiness | undefined
  runNumber = 0
  lastExit: ProcessStatus['lastExit'] = null
  /** A run will follow with no further command. */
  due = false
  private restartsInARow = 0
  private backoffTimer: NodeJS.Timeout | undefined
  private awaitedDependencies: object | undefined
  private stopRequested = false
  private startAfterStop: { explicit: boolean } | undefined
  private failure: Pick<RunEnd, 'error'> | undefined
  private stopCause: StopCause | undefined
  private readonly watchers = new Set<() => void>()

  abstract readonly config: ProcessConfig
  abstract readonly ledger: Ledger
  /** Its output is not being read, because a subscriber or a recipient is behind. */
  protected abstract readonly isPaused: boolean
  /** Throws a `SpawnError`. */
  protected abstract launch(onEnd: (end: RunEnd) => void): Run
  /** Undefined if there is nothing to wait for; else it settles, with the cause if it is in vain. */
  protected abstract dependencies(explicit: boolean): Promise<string | undefined> | undefined
  /** The run is gone, and the state that says so is about to follow. */
  protected abstract runEnded(end: RunEnd, run: Run | undefined, wasStopped: boolean): void
  /** The policy asks for a restart, but there have been too many in a row. */
  protected abstract gaveUp(restarts: number): void
  protected abstract stateChanged(change: StateChange): void
  /** There is no run and none is due. */
  protected abstract idle(): void

  /** Its run is being stopped for breaking a rule, and not on request. */
  get isFailing(): boolean {
    return this.failure !== undefined && !this.stopRequested
  }

  /** Settles once `condition` holds. It is tried now and after every change. */
  until(condition: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const watcher = (): void => {
        if (!condition()) return
        this.watchers.delete(watcher)
        resolve()
      }
      this.watchers.add(watcher)
      watcher()
    })
  }

  /** Settles once the process is running, or this attempt is over. `explicit` starts its dependencies too. */
  start(explicit: boolean): Promise<void> {
    if (this.state === 'starting' || this.state === 'running') return this.until(() => this.state !== 'starting')
    const attempt = this.runNumber + 1
    this.due = true
    this.restartsInARow = 0
    if (this.run) {
      this.stopRequested = true
      this.startAfterStop = { explicit }
    } else {
      this.beginWhenAllowed(explicit)
    }
    return this.until(() => (this.runNumber >= attempt ? this.state !== 'starting' : !this.due))
  }

  /** With `holdInput`, a run stays due and messages wait for it, until the caller starts or stops the process. */
  stop(holdInput = false, cause?: StopCause): Promise<void> {
    const { run } = this
    this.due = holdInput
    this.awaitedDependencies = undefined
    clearTimeout(this.backoffTimer)
    if (run) {
      this.stopRequested = true
      this.startAfterStop = undefined
      if (this.state !== 'stopping') this.stopCause = cause
      this.beginStop(run)
    } else if (this.state === 'backoff') {
      this.enter('stopped')
    } else {
      this.announce()
    }
    return this.until(() => !run || this.run !== run)
  }

  restart(cause?: StopCause): Promise<void> {
    if (this.runNumber > 0 && !(this.stopRequested && this.due)) this.ledger.restarts++
    void this.stop(true, cause)
    return this.start(true)
  }

  /** Stops a run that has broken a rule. Its restart policy applies. */
  fail(run: Run, error: string, cause?: StopCause): void {
    if (this.run !== run || this.state === 'stopping') return
    this.failure = { error }
    this.stopCause = cause
    this.beginStop(run)
  }

  /** The child has shown that it works, so the restarts so far were no crash loop. */
  resetRestartCount(): void {
    this.restartsInARow = 0
  }

  private beginWhenAllowed(explicit: boolean): void {
    const dependencies = this.state === 'backoff' ? undefined : this.dependencies(explicit)
    this.awaitedDependencies = dependencies
    if (!dependencies) this.begin()
    void dependencies?.then((error) => {
      if (this.awaitedDependencies !== dependencies) return
      if (error === undefined) return this.begin()
      this.due = false
      this.recordEnd('failed', { code: null, signal: null, error }, null)
    })
  }

  private begin(): void {
    clearTimeout(this.backoffTimer)
    this.awaitedDependencies = undefined
    this.due = false
    this.runNumber++
    try {
      this.run = this.launch((end) => this.ended(end))
    } catch (error) {
      this.enter('starting')
      this.ended({ code: null, signal: null, error: messageOf(error) }, error instanceof SpawnError && error.transient)
      return
    }
    const { run } = this
    this.enter('starting')
    this.readiness = new Readiness(run, (failure) => {
      if (failure === undefined) this.enter('running')
      else this.fail(run, failure)
    })
    this.readiness.check()
  }

  private beginStop(run: Run): void {
    this.readiness?.cancel()
    run.stop(this.failure ? 'now' : this.due ? 'finish' : 'drain')
    if (this.state !== 'stopping') this.enter('stopping')
  }

  private ended(exit: RunEnd, mayRestart = true): void {
    const { run, stopRequested, failure, stopCause: cause } = this
    const end = { ...exit, ...failure, ...(cause && { cause }) }
    if (cause) this.ledger.stops[cause]++
    this.readiness?.cancel()
    this.run = undefined
    this.stopRequested = false
    this.failure = undefined
    this.stopCause = undefined
    if (run && Date.now() - run.startedAt >= STABLE_RUN_MS) this.restartsInARow = 0
    const { config } = this
    const state = stopRequested ? 'stopped' : mayRestart ? stateAfter(end, config, this.restartsInARow) : 'failed'
    if (!stopRequested) this.due = state === 'backoff'
    if (state === 'backoff') this.restartAfter(backoffDelay(config.backoff, this.restartsInARow++))
    else if (!stopRequested && mayRestart && wantsRestart(end, config)) this.gaveUp(this.restartsInARow)
    this.runEnded(end, run, stopRequested)
    this.recordEnd(state, end, run?.pid ?? null)
    if (stopRequested && this.startAfterStop && !this.run) this.beginWhenAllowed(this.startAfterStop.explicit)
  }

  /** A run's last output is taken whether or not there is room, so short runs could outgrow every bound. */
  private restartAfter(delay: number): void {
    this.backoffTimer = setTimeout(() => {
      if (this.isPaused) return this.restartAfter(PAUSED_RETRY_MS)
      this.ledger.restarts++
      this.begin()
    }, delay)
  }

  private recordEnd(state: ProcessState, end: RunEnd, pid: number | null): void {
    this.lastExit = { ...end, time: new Date().toISOString() }
    this.enter(state, { pid, ...end })
  }

  private enter(state: ProcessState, details?: Partial<StateEvent>): void {
    if (!TRANSITIONS[this.state].includes(state)) throw new Error(`no transition from ${this.state} to ${state}`)
    this.state = state
    const time = new Date().toISOString()
    this.stateChanged({ time, state, run: this.runNumber, pid: this.run?.pid ?? null, ...details })
    this.announce()
  }

  private announce(): void {
    if (!this.run && !this.due && this.state !== 'starting') this.idle()
    for (const watcher of this.watchers) watcher()
  }
}
