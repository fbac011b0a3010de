import { GatewayError } from '../../core/errors.js'
import type { Outcome } from '../../input/idempotency.js'
import type { JobOutcome } from '../link/methods.js'
import type { PeerGateways } from '../link/peers.js'
import type { Job } from './job.js'

const MOST_WAITS = 100_000

/** Carries the outcome of a pool's message from the gateway that ran it to the one where its caller waits. */
export class Callers {
  private readonly waits = new Map<number, (outcome: Outcome, index: number) => void>()
  private readonly unsent = new Map<string, JobOutcome[]>()
  private lastWait = 0

  constructor(private readonly peers: PeerGateways) {}

  /** `hear` may be told of one message twice, since a message may be handled twice. */
  add(hear: (outcome: Outcome, index: number) => void): { callerAt(index: number): Job['caller']; end(): void } {
    if (this.waits.size >= MOST_WAITS) {
      throw new GatewayError('queue_full', 'Not sent: too many callers are waiting for pools. Retry later.')
    }
    const wait = ++this.lastWait
    this.waits.set(wait, hear)
    return { callerAt: (index) => [this.peers.directory.id, wait, index], end: () => void this.waits.delete(wait) }
  }

  take(outcomes: JobOutcome[]): void {
    for (const [wait, index, outcome] of outcomes) this.waits.get(wait)?.(outcome, index)
  }

  /** All for one gateway in one turn of the event loop go in one call. */
  tell([gateway, wait, index]: NonNullable<Job['caller']>, outcome: Outcome): void {
    if (gateway === this.peers.directory.id) {
      this.take([[wait, index, outcome]])
      return
    }
    if (this.unsent.size === 0) setImmediate(() => this.send())
    const outcomes = this.unsent.get(gateway) ?? []
    outcomes.push([wait, index, outcome])
    this.unsent.set(gateway, outcomes)
  }

  /** A caller whose gateway is gone has gone with it. One that is not reached times out, and says so itself. */
  private send(): void {
    const { connection } = this.peers.directory
    for (const [gateway, outcomes] of this.unsent) {
      const peer = this.peers.get(gateway)
      const failed = (error: unknown): void => {
        if (!peer.isGone) connection.fault(`cannot pass on ${outcomes.length} outcomes of a pool's messages`, error)
      }
      if (peer.isDead || peer.hasLeft) continue
      if (peer.hasRoom) peer.call('poolOutcomes', { outcomes }, undefined, { giveUpAfter: 'alive', done() {}, failed })
      else failed('too much is on its way to that gateway')
    }
    this.unsent.clear()
  }
}
