import { excerpt } from '../core/errors.js'
import type { Logger } from '../core/logger.js'
import { causeOfEnd } from '../core/run-end.js'
import type { RunEnd, StateChange, StreamName } from '../core/wire.js'
import type { Letter } from '../input/dead-letters.js'
import { lineAt } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import { Throttle } from '../util/throttle.js'

const LINES_PER_SECOND = 100
const LINE_BYTES = 2048

/** Copies a child's lines to the gateway's log, at a bounded rate and length. The output log has them all. */
export class ChildLog {
  private readonly throttle: Throttle
  private hasHinted = false

  constructor(
    private readonly process: string,
    private readonly logger: Logger,
  ) {
    this.throttle = new Throttle(LINES_PER_SECOND, (omitted) =>
      logger.warn({ process, omitted }, `${omitted} lines left out of this log; the process's output has them`),
    )
  }

  lines(stream: StreamName, lines: Lines, replica: number | undefined): void {
    if (lines.kind === 'binary') return
    const admitted = this.throttle.admit(lines.ends.length)
    for (let index = 0; index < admitted; index++) {
      const text = excerpt(lineAt(lines, index), LINE_BYTES)
      this.logger.info({ process: this.process, stream, replica }, text)
    }
  }

  /** Said once for a process, when a run that was neither paced nor acknowledged has failed. */
  hintAtReadAhead({ code, error, read = 0, printed = 0 }: RunEnd): void {
    if (this.hasHinted || (code === 0 && error === undefined) || read <= printed) return
    this.hasHinted = true
    const remedy = 'set stdin.pace to give it one message at a time, or ack to keep each until it is answered'
    this.logger.warn(
      { process: this.process, read, printed },
      `the run read ${read} messages and printed ${printed} lines, so what it had read ahead may be lost; ${remedy}`,
    )
  }

  deadLetter({ id, attempts }: Pick<Letter, 'id' | 'attempts'>): void {
    if (this.throttle.admit(1) === 0) return
    const message = `gave up on a message after ${attempts} attempts; see linegate dead-letters ${this.process}`
    this.logger.warn({ process: this.process, deadLetter: id }, message)
  }

  /** `routine` is for a client's own child, whose comings and goings would flood the log. */
  state(change: StateChange, routine: boolean): void {
    const { state, run, pid, replica } = change
    const cause = causeOfEnd(change)
    const isTrouble = state === 'failed' || state === 'backoff'
    if (routine && isTrouble && this.throttle.admit(1) === 0) return
    const level = isTrouble ? 'warn' : routine || state === 'starting' || state === 'stopping' ? 'debug' : 'info'
    this.logger[level](
      { process: this.process, state, run, replica, childPid: pid },
      cause ? `${state}: ${cause}` : state,
    )
  }
}
