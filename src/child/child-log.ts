import type { Logger } from '../core/logger.js'
import type { StateChange, StreamName } from '../core/wire.js'
import { lineAt } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import { Throttle } from '../util/throttle.js'

const LINES_PER_SECOND = 100
const LINE_BYTES = 2048

/** Copies a child's lines to the gateway's log, at a bounded rate and length. The output log has them all. */
export class ChildLog {
  private readonly throttle: Throttle

  constructor(
    private readonly process: string,
    private readonly logger: Logger,
  ) {
    this.throttle = new Throttle(LINES_PER_SECOND, (omitted) =>
      logger.warn({ process, omitted }, `${omitted} lines left out of this log; the process's output has them`),
    )
  }

  lines(stream: StreamName, lines: Lines): void {
    if (lines.kind === 'binary') return
    const admitted = this.throttle.admit(lines.ends.length)
    for (let index = 0; index < admitted; index++) {
      const line = lineAt(lines, index)
      const text = line.toString('utf8', 0, LINE_BYTES) + (line.length > LINE_BYTES ? '…' : '')
      this.logger.info({ process: this.process, stream }, text)
    }
  }

  /** `routine` is for per-connection children, whose comings and goings would flood the log. */
  state({ state, run, pid, code, signal, error }: StateChange, routine: boolean): void {
    const cause = error ?? (signal ? `killed by ${signal}` : typeof code === 'number' ? `exit code ${code}` : undefined)
    const isTrouble = state === 'failed' || state === 'backoff'
    if (routine && isTrouble && this.throttle.admit(1) === 0) return
    const level = isTrouble ? 'warn' : routine || state === 'starting' || state === 'stopping' ? 'debug' : 'info'
    this.logger[level]({ process: this.process, state, run, childPid: pid }, cause ? `${state}: ${cause}` : state)
  }
}
