import type { ProcessConfig } from '../config/schema.js'
import { DURATION } from '../config/units.js'
import { messageOf } from '../core/errors.js'
import { LinePattern } from '../lines/pattern.js'
import type { Lines } from '../lines/splitter.js'

const INIT_TIMEOUT_MS = 30_000

/** What a run must do before it counts as running: print a line, answer `init`, both or neither. */
export class Readiness {
  private pattern: LinePattern | undefined
  private failure: string | undefined
  private awaitsInit: boolean
  private timer: NodeJS.Timeout | undefined
  private over = false

  /** `done` is called at most once, with the cause if it will not be ready. */
  constructor(
    { ready, init }: ProcessConfig,
    private readonly done: (failure?: string) => void,
  ) {
    this.pattern = ready ? new LinePattern(ready.line, 'ready.line') : undefined
    this.awaitsInit = init
    if (!ready && !init) return
    const timeout = ready?.timeout ?? INIT_TIMEOUT_MS
    this.timer = setTimeout(() => {
      const missing = this.pattern ? `no line matched ${this.pattern}` : 'no init_ok came'
      this.finish(`not ready: ${missing} within ${DURATION.format(timeout)}; check its output, or raise ready.timeout`)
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
    if (this.failure || (!this.pattern && !this.awaitsInit)) this.finish(this.failure)
  }

  cancel(): void {
    clearTimeout(this.timer)
    this.over = true
    this.pattern = undefined
  }

  private finish(failure?: string): void {
    if (this.over) return
    this.cancel()
    this.done(failure)
  }
}
