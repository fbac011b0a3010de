import type { Logger } from './logger.js'

const QUIET_MS = 60_000

/** Warnings about things that may happen a thousand times a second. Each kind is logged at most once a minute. */
export class Warnings {
  private readonly loggedAt = new Map<string, number>()

  constructor(
    private readonly logger: Logger,
    private readonly fields: object = {},
  ) {}

  /** `kind` comes from a fixed set, never from a client or a child. */
  warn(kind: string, message: () => string): void {
    const now = performance.now()
    if (now - (this.loggedAt.get(kind) ?? -QUIET_MS) < QUIET_MS) return
    this.loggedAt.set(kind, now)
    this.logger.warn(this.fields, message())
  }
}
