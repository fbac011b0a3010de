import type { Ledger } from '../core/ledger.js'
import type { StdinDropReason } from '../core/wire.js'
import type { Stdin } from '../input/stdin.js'

/**
 * Pending messages that had been let into the queue: those from one number and before another, the attempts of the
 * first, and how many at the start had been read by a run and are not yet counted as redelivered.
 */
export type Span = [from: number, before: number, attempts: number, read: number]

/** Where a process's input stands. A process's messages are numbered from 0, in the order of their acceptance. */
export interface QueueState {
  /** The number of the next message to be stored. */
  end: number
  /** Messages from this one on are all pending, and take `bytes`. */
  released: number
  bytes: number
  /** No child can have seen this message or a later one. */
  unseen: number
  spans: Span[]
  /** It was saved after the last child had stopped. */
  isClosed: boolean
  /** Of its idempotency keys. */
  epoch?: string
  delivered: number
  dropped: Partial<Record<StdinDropReason, number>>
  redelivered: number
  lastDeadLetter: number
  deadLettersEvicted: number
}

export const EMPTY_STATE: QueueState = {
  end: 0,
  released: 0,
  bytes: 0,
  unseen: 0,
  spans: [],
  isClosed: true,
  delivered: 0,
  dropped: {},
  redelivered: 0,
  lastDeadLetter: 0,
  deadLettersEvicted: 0,
}

export function pendingIn({ end, released, spans }: QueueState): number {
  return spans.reduce((sum, [from, before]) => sum + before - from, end - released)
}

/** After a crash: the most repeats that the saved count does not have. */
export function possibleRepeats({ released, unseen, spans }: QueueState): number {
  return spans.reduce((sum, [from, before, , read]) => sum + before - from + read, unseen - released)
}

/** Message numbers: from each key, and before its value. */
export type Stretches = Map<number, number>

/** The stretches that have no pending message. */
export function finishedStretches({ spans, released }: QueueState): Stretches {
  const stretches: Stretches = new Map()
  let from = 0
  for (const [before, next] of [...spans, [released, released] as const]) {
    if (from < before) stretches.set(from, before)
    from = next
  }
  return stretches
}

/** The stored messages that are in the queue or with a run, in order. */
export function spansOf({ queue, runs }: Stdin): Span[] {
  const all: Span[] = []
  for (const batches of [...runs.map(({ inFlight }) => inFlight.batches), queue]) {
    for (const { number, from, to, attempts, readBefore, taker } of batches) {
      const read = taker ? 0 : Math.max(0, Math.min(readBefore, to) - from)
      if (number !== undefined) all.push([number + from, number + to, attempts, read])
    }
  }
  const joined: Span[] = []
  for (const span of all.sort((a, b) => a[0] - b[0])) {
    const last = joined.at(-1)
    if (last?.[1] === span[0] && span[2] === 0 && span[3] === 0) last[1] = span[1]
    else joined.push(span)
  }
  return joined
}

type Counts = Pick<QueueState, 'delivered' | 'dropped' | 'redelivered' | 'lastDeadLetter' | 'deadLettersEvicted'>

export function countsOf({ stdin: { delivered, dropped }, redelivered }: Ledger, { deadLetters }: Stdin): Counts {
  return {
    delivered,
    dropped,
    redelivered,
    lastDeadLetter: deadLetters.lastId,
    deadLettersEvicted: deadLetters.evicted,
  }
}

export function restoreCounts(state: QueueState, ledger: Ledger, { deadLetters }: Stdin): void {
  const account = ledger.stdin
  account.delivered = state.delivered
  Object.assign(account.dropped, state.dropped)
  account.sent = state.delivered + account.tally(0).dropped + pendingIn(state)
  ledger.redelivered = state.redelivered
  deadLetters.lastId = state.lastDeadLetter
  deadLetters.evicted = state.deadLettersEvicted
}
