import type { Activity, Reader } from '../os/subprocess.js'
import { later } from '../util/later.js'

/** How long a child may be busy before it is taken for one that never blocks on its input. */
const BUSY_MS = 10_000
/** In a run's first moments, a child that listens but is still at work may be about to print a banner. */
const STARTING_MS = 1000
/** So many looks follow each other with no delay. */
const QUICK_LOOKS = 2
/** A look at every thread is dear, so most looks are at one, and a child that never waits gets few. */
const FULL_LOOK_EVERY = 4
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
  private lookedAt = 0
  private cancelLook: (() => void) | undefined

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

  /**
   * `isRead` says whether the run has read all that it was given. With `isPatient`, a run that has been seen to wait
   * may be busy for any length of time.
   */
  isWaiting(isRead: boolean, isPatient = false): boolean {
    const now = performance.now()
    if (!this.reader || now - (this.gaveUpAt ?? -NEVER_WAITS_LOOK_MS) < NEVER_WAITS_LOOK_MS) return true
    if (this.cancelLook) return false
    // Nobody has asked for a while, so it is not known to have been busy all that time.
    if (this.hasWaited && now - this.lookedAt > NEVER_WAITS_LOOK_MS) this.reset()
    this.lookedAt = now
    if (isRead && this.look(this.reader, now)) {
      this.gaveUpAt = undefined
      this.reset()
      return true
    }
    this.busySince ??= now
    if (this.gaveUpAt !== undefined || (now - this.busySince >= BUSY_MS && !(isPatient && this.hasWaited))) {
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

  /** The run has printed something, which is when it is likeliest to be done. */
  hurry(): void {
    if (!this.cancelLook || this.looks <= QUICK_LOOKS) return
    this.stop()
    this.looks = 0
    this.schedule()
  }

  stop(): void {
    this.cancelLook?.()
    this.cancelLook = undefined
  }

  private look(reader: Reader, now: number): boolean {
    const isStarting = this.busySince === this.startedAt && now - this.startedAt < STARTING_MS
    if (this.hasWaited && !isStarting) {
      if (reader.waitsAgain()) return true
      if (this.looks % FULL_LOOK_EVERY !== FULL_LOOK_EVERY - 1 && this.gaveUpAt === undefined) return false
    }
    const activity = this.activity()
    return activity !== 'busy' && !(activity === 'working' && isStarting)
  }

  private schedule(): void {
    this.cancelLook = later(Math.min(LONGEST_DELAY_MS, ++this.looks - QUICK_LOOKS), () => {
      this.cancelLook = undefined
      this.lookAgain()
    })
  }
}
