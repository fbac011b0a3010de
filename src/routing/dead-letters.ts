import type { Logger } from '../core/logger.js'
import type { DeadLetter, DeadLetterReason } from '../core/wire.js'
import { lineAt, type Messages } from '../lines/messages.js'
import { Fifo } from '../util/fifo.js'
import { Throttle } from '../util/throttle.js'

const MOST_KEPT = 1000
const TEXT_BYTES = 4096
const LOGGED_PER_SECOND = 10

/** The newest envelopes that could not be delivered. The counts cover all of them. */
export class DeadLetters {
  /** By sender, then by reason. */
  readonly counts = new Map<string, Partial<Record<DeadLetterReason, number>>>()
  private readonly kept = new Fifo<DeadLetter>()
  private readonly throttle: Throttle

  constructor(private readonly logger: Logger) {
    this.throttle = new Throttle(LOGGED_PER_SECOND, (omitted) =>
      logger.warn({ omitted }, `${omitted} more dead letters; see /v1/dead-letters`),
    )
  }

  /** Oldest first, merged with `others` by time. */
  list(others: DeadLetter[] = []): DeadLetter[] {
    if (others.length === 0) return [...this.kept]
    return [...this.kept, ...others].sort((a, b) => Date.parse(a.time) - Date.parse(b.time)).slice(-MOST_KEPT)
  }

  add(process: string, reason: DeadLetterReason, envelopes: Messages, detail: string): void {
    const count = envelopes.ends.length
    const time = new Date().toISOString()
    for (let index = Math.max(0, count - MOST_KEPT); index < count; index++) {
      this.kept.push({ time, process, reason, text: lineAt(envelopes, index).toString('utf8', 0, TEXT_BYTES), detail })
      if (this.kept.length > MOST_KEPT) this.kept.shift()
    }
    const counts = this.counts.get(process) ?? {}
    counts[reason] = (counts[reason] ?? 0) + count
    this.counts.set(process, counts)
    for (let left = this.throttle.admit(count); left > 0; left--)
      this.logger.warn({ process, reason }, `dead letter: ${detail}`)
  }
}
