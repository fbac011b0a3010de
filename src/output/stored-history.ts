import type { Position, Streams } from './entry.js'
import type { From, History } from './history.js'

export const BEGINNING: Position = { seq: 1, stdoutBefore: 0, stderrBefore: 0 }
/** A reading ends once it holds this much. */
export const STRETCH_BYTES = 2 * 1024 * 1024

/** One epoch of one process's log, as a disk or JetStream has it. It may have holes, and reading it may fail. */
export interface StoredHistory {
  readonly epoch: string
  /** Consecutive events, from the block that holds `seq` or else the first one after it. Undefined if none is. */
  read(seq: number, mostEvents?: number): Promise<History | undefined>
  /** The first of the last `count` lines before `end`, or the oldest event if there are not so many. */
  startOfTail(count: number, streams: Streams, end: Position): Promise<number>
  /** Reports what one of those has thrown. */
  unreadable(error: unknown): void
}

/** A log as a whole: its newest part may be in memory, and a store has the older. */
export interface Whole {
  store: StoredHistory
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
    linesBefore(history.end, streams) - history.linesBefore(history.oldestSeq, streams) >= wanted
  const seq = isInMemory ? history.locate(from, end.seq).seq : await store.startOfTail(wanted, streams, end)
  // An empty store says 1 too, and a tail that finds fewer lines than it asked for has missed nothing.
  return seq === 1 ? { oldest: 'asked' } : { seq }
}

/** A start in the terms that a history takes, for one whose oldest event is the oldest kept. */
export function placeIn(history: History, start: Start): Pick<From, 'after' | 'epoch' | 'tail'> {
  if ('seq' in start) return { after: start.seq - 1, epoch: undefined, tail: undefined }
  return { after: history.oldestSeq - 1, epoch: start.oldest === 'epoch' ? '' : undefined, tail: undefined }
}

export function linesBefore({ stdoutBefore, stderrBefore }: Position, streams: Streams): number {
  return (streams.stdout ? stdoutBefore : 0) + (streams.stderr ? stderrBefore : 0)
}

/** The line that has `before` lines of these streams before it, or the nearer end of a history that lacks it. */
export function seqOfLine(history: History, before: number, streams: Streams): number {
  let [low, high] = [history.oldestSeq, history.newestSeq + 1]
  while (low < high) {
    const middle = Math.floor((low + high) / 2)
    if (history.linesBefore(middle + 1, streams) > before) high = middle
    else low = middle + 1
  }
  return low
}
