import { History } from './history.js'
import { collect, type Page, type PageQuery, render } from './page.js'
import { placeIn, type Start, type StoredHistory } from './stored-history.js'

/** A page ends after so many, even if its streams have had nothing in them. */
const MOST_STRETCHES = 8

/** A page that begins in a store and goes on into `live`. Undefined if the store has nothing to add from `start` on. */
export async function storedPage(
  store: StoredHistory,
  start: Start,
  query: PageQuery,
  live?: History,
): Promise<Buffer | undefined> {
  let page: Page | undefined
  let seq = 'seq' in start ? start.seq : 1
  for (let stretches = 0; stretches < MOST_STRETCHES && !page?.isFull; stretches++) {
    const stretch = live && seq >= live.oldestSeq ? undefined : await store.read(seq, query.limit)
    if (!stretch || (live && stretch.oldestSeq >= live.oldestSeq)) {
      if (page && live) page = collect(live, query, page)
      break
    }
    page = collect(stretch, { ...query, ...placeIn(stretch, start) }, page)
    seq = page.next + 1
  }
  return page && render(store, page)
}

/** The page for a reader that has nothing to read: it keeps its place, or learns that it is of another log. */
export function emptyPage(epoch: string, start: Start, query: PageQuery): Buffer {
  const history = new History(0, epoch)
  history.skipTo({ seq: 'seq' in start ? start.seq : 1, stdoutBefore: 0, stderrBefore: 0 })
  return render(history, collect(history, { ...query, ...placeIn(history, start) }))
}
