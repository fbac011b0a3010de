import type { Connection } from './connection.js'
import { explain, remedyFor } from './refusals.js'

/** Longer than a NATS cluster takes to elect a leader. */
export const LASTING_MS = 15_000

/** The failures of one task that is tried again and again. It tells those that may pass from those that will not. */
export class Failures {
  /** Set once NATS has refused the task outright, or failed it for `LASTING_MS` on one connection. */
  lasting: string | undefined
  private run: { cause: string; since: number; latest: number; losses: number } | undefined

  constructor(
    private readonly connection: Connection,
    private readonly what: string,
    private readonly process: string,
  ) {}

  get any(): boolean {
    return this.run !== undefined
  }

  /** Logs it, unless it repeats the one before. */
  add(error: unknown): void {
    const { isUp, losses } = this.connection
    const now = performance.now()
    const cause = explain(error)
    const run = isUp && this.run?.losses === losses && now - this.run.latest < LASTING_MS ? this.run : undefined
    if (cause !== run?.cause) this.connection.fault(this.what, error, this.process)
    this.run = { cause, since: run?.since ?? now, latest: now, losses: isUp ? losses : -1 }
    this.lasting = remedyFor(error) || now - this.run.since >= LASTING_MS ? cause : undefined
  }

  clear(): void {
    this.run = undefined
    this.lasting = undefined
  }
}
