import type { ProcessConfig } from '../config/schema.js'
import { DURATION } from '../config/units.js'
import { lineAt } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'

const INIT_TIMEOUT_MS = 30_000
/** A pattern is tried on no more of a line than this, so that a huge line cannot make it slow. */
const MATCHED_BYTES = 4096

/** What a run must do before it counts as running: print a line, answer `init`, both or neither. */
export class Readiness {
  private pattern: RegExp | undefined
  private awaitsInit: boolean
  private timer: NodeJS.Timeout | undefined
  private over = false

  /** `done` is called at most once, with the cause if time ran out. */
  constructor(
    { ready, init }: ProcessConfig,
    private readonly done: (failure?: string) => void,
  ) {
    this.pattern = ready ? new RegExp(ready.line) : undefined
    this.awaitsInit = init
    if (!ready && !init) return
    const timeout = ready?.timeout ?? INIT_TIMEOUT_MS
    this.timer = setTimeout(() => {
      const missing = this.pattern ? `no line matched ${this.pattern}` : 'no init_ok came'
      this.finish(`not ready: ${missing} within ${DURATION.format(timeout)}; check its output, or raise ready.timeout`)
    }, timeout)
  }

  see(lines: Lines): void {
    for (let index = 0; this.pattern && index < lines.ends.length; index++) {
      const line = lines.kind === 'binary' ? lines.bytes : lineAt(lines, index)
      if (this.pattern.test(line.toString('utf8', 0, MATCHED_BYTES))) this.pattern = undefined
    }
  }

  initAnswered(): boolean {
    const wasAwaited = this.awaitsInit
    this.awaitsInit = false
    return wasAwaited
  }

  /** Called once a read has been passed on, so that the state follows the line that caused it. */
  check(): void {
    if (!this.pattern && !this.awaitsInit) this.finish()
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
