import type { Activity, Reader } from '../os/subprocess.js'

/** How long a child may be busy before it is taken for one that never blocks on its input. */
const BUSY_MS = 10_000
/** In a run's first moments, a child that listens but is still at work may be about to print a banner. */
const STARTING_MS = 1000
/** A look at every thread is dear, so this many quick looks come first, and a child that never waits gets few. */
const QUICK_LOOKS = 2
const NEVER_WAITS_LOOK_MS = 1000
const LONGEST_DELAY_MS = 20

/**
 * Knows when a run has printed all that it had to say, and waits for input. What it printed before is a banner or
 * belongs to earlier messages. Where that cannot be seen, the run counts as waiting.
 */
export class ReaderWatch {
  /** It has been seen waiting for input in this run. */
  hasWaited = false
  private readonly startedAt = performance.now()
  private busySince: number | undefined = this.startedAt
  private gaveUpAt: number | undefined
  private looks = 0
  private timer: NodeJS.Timeout | undefined
  private isScheduled = false

  /** `lookAgain` is called soon after each look that finds the run busy. */
  constructor(
    private readonly reader: Reader | undefined,
    private readonly lookAgain: () => void,
  ) {}

  activity(): Activity {
    const activity = this.reader?.activity() ?? 'unknown'
    if (activity !== 'busy' && activity !== 'unknown') this.hasWaited = true
    return activity
  }

  /** `isRead` says whether the run has read all that it was given. */
  isWaiting(isRead: boolean): boolean {
    const now = performance.now()
    if (!this.reader || now - (this.gaveUpAt ?? -NEVER_WAITS_LOOK_MS) < NEVER_WAITS_LOOK_MS) return true
    if (isRead && this.look(this.reader, now)) {
      this.gaveUpAt = undefined
      this.reset()
      return true
    }
    this.busySince ??= now
    if (this.gaveUpAt !== undefined || now - this.busySince >= BUSY_MS) {
      this.gaveUpAt = now
      return true
    }
    this.schedule()
    return false
  }

  /** The run has been given something, so the next wait is a new one. */
  reset(): void {
    this.busySince = this.hasWaited ? undefined : this.startedAt
    this.looks = 0
  }

  stop(): void {
    clearTimeout(this.timer)
  }

  private look(reader: Reader, now: number): boolean {
    const isStarting = this.busySince === this.startedAt && now - this.startedAt < STARTING_MS
    if (this.hasWaited && !isStarting) {
      if (reader.waitsAgain()) return true
      if (this.looks < QUICK_LOOKS && this.gaveUpAt === undefined) return false
    }
    const activity = this.activity()
    return activity !== 'busy' && !(activity === 'working' && isStarting)
  }

  private schedule(): void {
    if (this.isScheduled) return
    this.isScheduled = true
    const again = (): void => {
      this.isScheduled = false
      this.lookAgain()
    }
    if (this.looks++ < QUICK_LOOKS) setImmediate(again)
    else this.timer = setTimeout(again, Math.min(LONGEST_DELAY_MS, this.looks - QUICK_LOOKS))
  }
}
