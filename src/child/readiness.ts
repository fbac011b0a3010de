import { DURATION } from '../config/units.js'
import { messageOf } from '../core/errors.js'
import { LinePattern } from '../lines/pattern.js'
import type { Lines } from '../lines/splitter.js'
import { Probe } from './health/probe.js'
import type { Run } from './run.js'

const INIT_TIMEOUT_MS = 30_000
/** It doubles each time that it is used up, so a probe that hangs is tried again, and a slow one passes in the end. */
const FIRST_PROBE_TIMEOUT_MS = 2000

/** What a run must do before it counts as running: print a line or pass a probe, answer `init`, both or neither. */
export class Readiness {
  private pattern: LinePattern | undefined
  private probe: Probe | undefined
  private lastProbe = 'had no result'
  private failure: string | undefined
  private awaitsInit: boolean
  private timer: NodeJS.Timeout | undefined
  private over = false

  /** `done` is called at most once, with the cause if it will not be ready. */
  constructor(
    { config: { ready, init }, spec }: Run,
    private readonly done: (failure?: string) => void,
  ) {
    if (ready && ready.line !== null) this.pattern = new LinePattern(ready.line, 'ready.line')
    else if (ready) {
      this.probe = new Probe(ready, spec)
      this.probeAfter(0, ready.every, FIRST_PROBE_TIMEOUT_MS)
    }
    this.awaitsInit = init
    if (!ready && !init) return
    const timeout = ready?.timeout ?? INIT_TIMEOUT_MS
    this.timer = setTimeout(() => {
      const missing = this.pattern
        ? `no line matched ${this.pattern}`
        : this.probe
          ? 'no probe passed'
          : 'no init_ok came'
      const detail = this.probe ? `, and the last ${this.lastProbe}` : ''
      this.finish(
        `not ready: ${missing} within ${DURATION.format(timeout)}${detail}; check its output, or raise ready.timeout`,
      )
    }, timeout)
  }

  see(lines: Lines): void {
    try {
      if (this.pattern?.matches(lines, 1).length) this.pattern = undefined
    } catch (error) {
      this.pattern = undefined
      this.failure = `not ready: ${messageOf(error)}`
    }
  }

  initAnswered(): boolean {
    const wasAwaited = this.awaitsInit
    this.awaitsInit = false
    return wasAwaited
  }

  /** Called once a read has been passed on, so that the state follows the line that caused it. */
  check(): void {
    if (this.failure || (!this.pattern && !this.probe && !this.awaitsInit)) this.finish(this.failure)
  }

  cancel(): void {
    clearTimeout(this.timer)
    this.probe?.cancel()
    this.over = true
    this.pattern = undefined
  }

  private probeAfter(delay: number, every: number, timeout: number): void {
    const dueBy = performance.now() + delay + timeout * 0.9
    this.probe?.attempt(delay, timeout, (failure) => {
      if (failure) {
        this.lastProbe = failure.reason
        return this.probeAfter(every, every, performance.now() < dueBy ? timeout : timeout * 2)
      }
      this.probe = undefined
      this.check()
    })
  }

  private finish(failure?: string): void {
    if (this.over) return
    this.cancel()
    this.done(failure)
  }
}
