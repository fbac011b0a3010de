import type { Cron } from 'croner'
import { cronOf } from '../../config/cron.js'
import type { ProcessConfig } from '../../config/schema.js'
import type { TriggerTarget } from './target.js'

/** Timers know nothing of a clock that is set, or of a machine that sleeps. */
const LOOK_AT_CLOCK_MS = 10_000
const MOST_MISSED_COUNTED = 1000

/** Starts a process at the times of its `schedule`, unless the run before is not over. */
export class Schedule {
  next: Date | null
  private readonly cron: Cron
  private timer: NodeJS.Timeout | undefined

  constructor(
    readonly config: NonNullable<ProcessConfig['schedule']>,
    private readonly process: TriggerTarget,
  ) {
    this.cron = cronOf(config)
    this.next = this.cron.nextRun(new Date(Date.now()))
    this.wait()
  }

  cancel(): void {
    clearTimeout(this.timer)
    this.next = null
  }

  private wait(): void {
    const { next } = this
    if (!next) return
    const look = (): void => {
      if (Date.now() >= next.getTime()) this.fire(next)
      this.wait()
    }
    this.timer = setTimeout(look, Math.max(0, Math.min(next.getTime() - Date.now(), LOOK_AT_CLOCK_MS))).unref()
  }

  /** One run stands for all the times that have passed. */
  private fire(time: Date): void {
    const now = new Date(Date.now())
    let missed = 0
    for (let later = this.cron.nextRun(time); later && later <= now && missed < MOST_MISSED_COUNTED; missed++) {
      later = this.cron.nextRun(later)
    }
    this.next = this.cron.nextRun(now)
    if (missed > 0) this.skip(missed, 'the gateway was suspended or busy, or the clock was set forward')
    const children = [...this.process.children]
    if (children.some(({ run }) => run)) this.skip(1, 'the run before is not over')
    else if (children.some(({ due }) => due)) this.skip(1, 'the run before still waits for a retry or a dependency')
    else void this.process.start(false)
  }

  private skip(count: number, why: string): void {
    const { name, children } = this.process
    children.ledger.skippedRuns += count
    const runs = count === 1 ? 'a scheduled run' : `${count} scheduled runs`
    children.logger.warn({ process: name, skipped: count }, `skipped ${runs}: ${why}`)
  }
}
