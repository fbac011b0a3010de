import type { GapEvent } from '../core/wire.js'

/**
 * A stored log reserves its seqs up to a multiple of this, and after a crash goes on from the next one. So the numbers
 * alone tell every gateway which gaps a crash has left.
 */
export const SEQ_RANGE = 10_000_000_000

export function gapBetween(from: number, to: number): GapEvent {
  return { type: 'gap', from, to, reason: to % SEQ_RANGE === 0 ? 'lost' : 'overrun' }
}
