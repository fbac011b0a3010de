/** A line that keeps growing, as a progress meter does, waits this many times `partialAfter`. */
const LONGEST_WAIT_FACTOR = 10
const LONGEST_TIMER_MS = 2 ** 31 - 1

/** Says when one pipe's unfinished line is to be handed on: after a quiet spell, or once it has waited too long. */
export class PartialTimer {
  private quiet: NodeJS.Timeout | undefined
  private overdue: NodeJS.Timeout | undefined
  private reads = 0
  private paused = false

  constructor(
    private readonly partialAfter: number,
    private readonly flush: () => void,
  ) {}

  /** After each read: how many bytes it had, and how many the unfinished line has now. */
  read(bytes: number, heldBytes: number): void {
    this.reads++
    const isNewLine = heldBytes <= bytes
    if (isNewLine) this.cancel()
    if (heldBytes === 0) return
    this.quiet ??= setTimeout(() => this.afterQuiet(), this.partialAfter)
    this.quiet.refresh()
    this.overdue ??= setTimeout(
      () => this.afterWait(),
      Math.min(LONGEST_WAIT_FACTOR * this.partialAfter, LONGEST_TIMER_MS),
    )
  }

  /** Time means nothing while the pipe is not being read. */
  setPaused(paused: boolean): void {
    const resumes = this.paused && !paused
    this.paused = paused
    if (resumes) for (const timer of [this.quiet, this.overdue]) timer?.refresh()
  }

  cancel(): void {
    clearTimeout(this.quiet)
    clearTimeout(this.overdue)
    this.quiet = this.overdue = undefined
  }

  private afterQuiet(): void {
    const { reads } = this
    this.flushIf(() => this.reads === reads)
  }

  private afterWait(): void {
    const { overdue } = this
    this.flushIf(() => this.overdue === overdue)
  }

  /** After a busy spell the rest of the line may be in the pipe, so that is looked at first. */
  private flushIf(isStillDue: () => boolean): void {
    setImmediate(() => {
      if (this.paused || !this.quiet || !isStillDue()) return
      this.cancel()
      this.flush()
    })
  }
}
