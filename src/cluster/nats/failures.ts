import type { Connection } from './connection.js'
import { explain, remedyFor } from './refusals.js'

export const LASTING_MS = 15_000
/** For minutes after a crash, NATS may place a stream's leader or a consumer on the dead server, several times running. */
const LASTING_IN_CLUSTER_MS = 45_000

/** The failures of one task that is tried again and again. It tells those that may pass from those that will not. */
export class Failures {
  /** Set once NATS has refused the task outright, or failed it for long on one connection. */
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
    const { isUp, isClustered, losses } = this.connection
    const now = performance.now()
    const cause = explain(error)
    const run = isUp && this.run?.losses === losses && now - this.run.latest < LASTING_MS ? this.run : undefined
    if (cause !== run?.cause) this.connection.fault(this.what, error, this.process)
    this.run = { cause, since: run?.since ?? now, latest: now, losses: isUp ? losses : -1 }
    const patience = isClustered ? LASTING_IN_CLUSTER_MS : LASTING_MS
    this.lasting = remedyFor(error) || now - this.run.since >= patience ? cause : undefined
  }

  clear(): void {
    this.run = undefined
    this.lasting = undefined
  }
}
