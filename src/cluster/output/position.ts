import type { Position } from '../../output/entry.js'
import type { From, History } from '../../output/history.js'
import { linesBefore, type Store } from './store.js'

/** A log as a whole: its newest part may be in memory, and JetStream has the older. */
export interface Whole {
  store: Store
  end: Position
  history: History | undefined
  /** Its gateway cannot be asked, so `end` is only where the stored part ends. */
  mayGoOn: boolean
}

/** The first event that a reader wants. With `oldest`, it takes whatever is still kept and has missed nothing. */
export type Start = { seq: number } | { oldest: 'asked' | 'epoch' }

/** The rules of `History.locate`, for a log that memory holds only part of. */
export async function startOf(from: From, whole: Whole, otherwise: Start): Promise<Start> {
  const { after, epoch, tail, streams } = from
  const { store, end, history, mayGoOn } = whole
  if (after !== undefined) {
    const isOfThisLog = epoch === undefined ? after < end.seq : epoch === store.epoch && (after < end.seq || mayGoOn)
    return isOfThisLog ? { seq: after + 1 } : { oldest: 'epoch' }
  }
  if (tail === undefined) return otherwise
  const wanted = Math.min(tail, linesBefore(end, streams))
  if (wanted === 0) return { seq: end.seq }
  const isInMemory =
    history?.end.seq === end.seq &&
    linesBefore(end, streams) - history.linesBefore(history.oldestSeq, streams) >= wanted
  const seq = isInMemory ? history.locate(from, end.seq).seq : await store.startOfTail(wanted, streams, end)
  // An empty store says 1 too, and a tail that finds fewer lines than it asked for has missed nothing.
  return seq === 1 ? { oldest: 'asked' } : { seq }
}

/** A start in the terms that a history takes, for one whose oldest event is the oldest kept. */
export function placeIn(history: History, start: Start): Pick<From, 'after' | 'epoch' | 'tail'> {
  if ('seq' in start) return { after: start.seq - 1, epoch: undefined, tail: undefined }
  return { after: history.oldestSeq - 1, epoch: start.oldest === 'epoch' ? '' : undefined, tail: undefined }
}
