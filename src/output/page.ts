import { JSON_ITEMS } from './encodings.js'
import { lastSeqOf, sliceBatch } from './entry.js'
import type { From, History } from './history.js'
import type { OutputLog } from './log.js'

export interface PageQuery extends From {
  limit: number
  /** How long to wait for a first event, in milliseconds. */
  wait: number
}

/** A page ends early once it is this large, whatever its limit. */
const PAGE_BYTES = 8 * 1024 * 1024

/** An `OutputPage` as JSON. It waits while there is nothing to give, until its time is up or `cancel` fires. */
export function readPage(log: OutputLog, query: PageQuery, cancel: AbortSignal): Buffer | Promise<Buffer> {
  const { history } = log
  let page = collect(history, query)
  if (page.items.length > 0 || query.wait === 0 || cancel.aborted) return render(history, page)
  return new Promise((resolve) => {
    const answer = (): void => {
      clearTimeout(timer)
      stopWatching()
      cancel.removeEventListener('abort', answer)
      resolve(render(history, page))
    }
    const timer = setTimeout(answer, query.wait)
    const stopWatching = log.watch(() => {
      page = collect(history, { ...query, after: page.next, epoch: history.epoch })
      if (page.items.length > 0) answer()
    })
    cancel.addEventListener('abort', answer)
  })
}

/** The events of a page so far, as JSON. `next` is the `after` of what follows. */
export interface Page {
  items: Buffer[]
  next: number
  isFull: boolean
  events: number
  bytes: number
}

/** The page that a history has now, or what it makes of a page begun in an earlier part of the same log. */
export function collect(history: History, query: PageQuery, begun?: Page): Page {
  const { epoch } = history
  let { seq, gap } = history.locate(begun ? { ...query, after: begun.next, epoch } : query, history.oldestSeq)
  const items = begun?.items ?? []
  let room = query.limit - (begun?.events ?? 0)
  let bytes = begun?.bytes ?? 0
  const add = (item: Buffer, events: number): void => {
    items.push(item)
    bytes += item.length
    room -= events
  }
  if (gap) add(JSON_ITEMS.event(gap, epoch), 1)
  while (seq <= history.newestSeq && room > 0 && bytes < PAGE_BYTES) {
    const entry = history.entryAt(seq)
    let last = lastSeqOf(entry)
    if (entry.type === 'state') {
      add(JSON_ITEMS.event(entry.event, epoch), 1)
    } else if (query.streams[entry.stream]) {
      last = Math.min(last, seq + room - 1)
      add(JSON_ITEMS.lines(sliceBatch(entry, seq - entry.seq, last - entry.seq + 1), epoch), last - seq + 1)
    }
    seq = last + 1
  }
  return { items, next: seq - 1, isFull: room <= 0 || bytes >= PAGE_BYTES, events: query.limit - room, bytes }
}

export function render({ epoch }: { epoch: string }, { items, next }: Page): Buffer {
  const events = items.map((item, index) => (index === 0 ? item.subarray(1) : item))
  return Buffer.concat([Buffer.from(`{"epoch":"${epoch}","events":[`), ...events, Buffer.from(`],"next":${next}}`)])
}
