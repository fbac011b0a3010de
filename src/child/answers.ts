import type { ProcessConfig } from '../config/schema.js'
import { DURATION } from '../config/units.js'
import { messageOf } from '../core/errors.js'
import type { FlushReason, RunEnd } from '../core/wire.js'
import type { RunInput } from '../input/run-input.js'
import { LinePattern } from '../lines/pattern.js'
import type { Lines } from '../lines/splitter.js'

/** One run's side of `ack`: which of its lines are answers, and how long it may take over one. */
export class Answers {
  private readonly pattern: LinePattern | undefined
  /** Set in the middle of a line that comes in pieces: whether its first piece made it an answer. */
  private pieceIsAnswer: boolean | undefined
  private timer: NodeJS.Timeout | undefined
  private isPaused = false
  private hasFailed = false

  constructor(
    { line, timeout }: NonNullable<ProcessConfig['ack']>,
    private readonly input: RunInput,
    private readonly fail: (error: string, cause?: RunEnd['cause']) => void,
  ) {
    this.pattern = line === null ? undefined : new LinePattern(line, 'ack.line')
    if (timeout !== null) this.checkAfter(timeout, timeout)
  }

  /** How many answers are among the lines from index `from`. A line counts only once its newline has come. */
  count(lines: Lines, reason: FlushReason, from: number): number {
    if (this.hasFailed) return 0
    try {
      const matches = this.pattern?.matches(lines).filter((index) => index >= from)
      const count = matches ? matches.length : lines.ends.length - from
      const firstMatches = matches ? matches[0] === 0 : from === 0
      const { pieceIsAnswer = firstMatches } = this
      // What was handed on after a quiet spell is a prompt, and the next line may follow on it.
      this.pieceIsAnswer = reason === 'capacity' || (reason === 'idle' && pieceIsAnswer) ? pieceIsAnswer : undefined
      return lines.kind === 'whole' ? count - Number(firstMatches) + Number(pieceIsAnswer) : 0
    } catch (error) {
      this.hasFailed = true
      // Deferred, since the run is in the middle of a read.
      queueMicrotask(() => this.fail(messageOf(error)))
      return 0
    }
  }

  /** An answer that the gateway is not reading is not late. */
  setPaused(paused: boolean): void {
    this.isPaused = paused
    this.input.progressAt = performance.now()
  }

  stop(): void {
    clearTimeout(this.timer)
  }

  private checkAfter(delay: number, timeout: number): void {
    const check = (): void => {
      const { inFlight, progressAt } = this.input
      const left = inFlight.pending === 0 || this.isPaused ? timeout : progressAt + timeout - performance.now()
      if (left > 0) this.checkAfter(left, timeout)
      else
        this.fail(`no answer within ${DURATION.format(timeout)}; if it needs longer, raise ack.timeout`, 'ack_timeout')
    }
    // After a busy spell, timers run before the pipe is read.
    this.timer = setTimeout(() => {
      this.timer = setTimeout(check, 1)
    }, delay)
  }
}
