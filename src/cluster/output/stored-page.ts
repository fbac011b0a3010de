import { History } from '../../output/history.js'
import { type PageQuery, pageOf } from '../../output/page.js'
import { placeIn, type Start } from './position.js'
import type { Store } from './store.js'

/** A page out of JetStream. Undefined if it has nothing from `start` on that is older than `before`. */
export async function storedPage(
  store: Store,
  start: Start,
  query: PageQuery,
  before: number,
): Promise<Buffer | undefined> {
  const history = await store.read('seq' in start ? start.seq : 1, query.limit)
  return history && history.oldestSeq < before ? pageOf(history, { ...query, ...placeIn(history, start) }) : undefined
}

/** The page for a reader that has nothing to read: it keeps its place, or learns that it is of another log. */
export function emptyPage(epoch: string, start: Start, query: PageQuery): Buffer {
  const history = new History(0, epoch)
  history.skipTo({ seq: 'seq' in start ? start.seq : 1, stdoutBefore: 0, stderrBefore: 0 })
  return pageOf(history, { ...query, ...placeIn(history, start) })
}
