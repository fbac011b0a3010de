import type { Logger } from '../core/logger.js'
import type { DeadLetter, DeadLetterReason } from '../core/wire.js'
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

  add(process: string, reason: DeadLetterReason, envelope: Buffer, detail: string): void {
    const text = envelope.toString('utf8', 0, TEXT_BYTES)
    this.kept.push({ time: new Date().toISOString(), process, reason, text, detail })
    if (this.kept.length > MOST_KEPT) this.kept.shift()
    const counts = this.counts.get(process) ?? {}
    counts[reason] = (counts[reason] ?? 0) + 1
    this.counts.set(process, counts)
    if (this.throttle.admit(1)) this.logger.warn({ process, reason }, `dead letter: ${detail}`)
  }
}
