import { formatCount } from '../../client/format.js'
import type { StreamEvent } from '../../client/index.js'
import { byId, element, setText } from '../dom.js'
import type { OutputSink } from '../link/link.js'
import { createRow } from './row.js'
import { type Entry, isLine, Scrollback, textOf } from './scrollback.js'

const MAX_ROWS = 1000
const MIN_REST_MS = 30

/** Draws the scrollback, at a pace that leaves most of the browser's time to its user. */
export class OutputView implements OutputSink {
  readonly #pane = byId('output')
  readonly #filter = byId<HTMLInputElement>('filter')
  readonly #scrollback = new Scrollback()
  readonly #signal: AbortSignal
  /** What there was when Pause was pressed. */
  #frozen: Entry[] | undefined
  #drawnId = 0
  #drawAfter = 0
  #scheduled = false
  #following = true
  #scrollTop = 0
  #note = ''

  constructor(name: string, signal: AbortSignal) {
    this.#signal = signal
    this.#filter.value = ''
    this.#filter.addEventListener('input', () => this.#redraw(), { signal })
    byId('pause').addEventListener('click', () => this.#togglePause(), { signal })
    byId('download').addEventListener('click', () => download(`${name}.log`, this.#matching()), { signal })
    const resizes = new ResizeObserver(() => this.#follow())
    resizes.observe(this.#pane)
    signal.addEventListener('abort', () => resizes.disconnect())
    this.#pane.addEventListener('scroll', () => this.#noteScroll(), { signal })
    this.#redraw()
  }

  add(event: StreamEvent): void {
    if (event.type !== 'hello') this.#scrollback.add(event)
    this.#schedule()
  }

  mark(text: string): void {
    this.#scrollback.mark('state', text)
    this.#schedule()
  }

  note(text: string): void {
    this.#note = text
    this.#schedule()
  }

  #togglePause(): void {
    this.#frozen = this.#frozen ? undefined : this.#scrollback.entries
    this.#following ||= !this.#frozen
    this.#draw()
  }

  #schedule(): void {
    if (this.#scheduled) return
    this.#scheduled = true
    setTimeout(() => {
      this.#scheduled = false
      if (!this.#signal.aborted) this.#draw()
    }, this.#drawAfter - performance.now())
  }

  #redraw(): void {
    this.#pane.replaceChildren()
    this.#drawnId = 0
    this.#following = true
    this.#draw()
  }

  #draw(): void {
    const began = performance.now()
    const fresh = this.#matching(this.#drawnId).slice(-MAX_ROWS)
    this.#drawnId = fresh.at(-1)?.id ?? this.#drawnId
    if (fresh.length === MAX_ROWS) this.#pane.replaceChildren()
    this.#pane.append(...fresh.map(createRow))
    for (let rows = this.#pane.childElementCount; rows > MAX_ROWS; rows--) this.#pane.firstElementChild?.remove()

    const unseen = this.#frozen && this.#scrollback.lastId - (this.#frozen.at(-1)?.id ?? 0)
    setText(byId('output-note'), unseen === undefined ? this.#note : `paused, ${formatCount(unseen)} new`)
    setText(byId('pause'), this.#frozen ? 'Resume' : 'Pause')
    this.#pane.dataset.empty = this.#filter.value ? 'No line matches.' : 'No output yet.'
    this.#follow()
    this.#drawAfter = performance.now() + Math.max(4 * (performance.now() - began), MIN_REST_MS)
  }

  /** Gaps pass every filter, since a match may have been in one. */
  #matching(afterId = 0): Entry[] {
    const wanted = this.#filter.value.toLowerCase()
    return (this.#frozen ?? this.#scrollback.entries).filter(
      (entry) =>
        entry.id > afterId && (!wanted || entry.kind === 'gap' || textOf(entry).toLowerCase().includes(wanted)),
    )
  }

  #noteScroll(): void {
    const { scrollHeight, scrollTop, clientHeight } = this.#pane
    // The view's own scrolling is reported a frame late, by when the pane may have become shorter.
    if (scrollTop !== this.#scrollTop) this.#following = scrollHeight - scrollTop - clientHeight < 48
    this.#scrollTop = scrollTop
  }

  #follow(): void {
    if (!this.#following) return
    this.#pane.scrollTop = this.#pane.scrollHeight
    this.#scrollTop = this.#pane.scrollTop
  }
}

function download(fileName: string, entries: Entry[]): void {
  const lines = entries.map((entry) => {
    const tags = entry.tags.map((tag) => ` [${tag}]`).join('')
    return isLine(entry) ? `${textOf(entry)}${tags}\n` : `[${textOf(entry)}]\n`
  })
  const href = URL.createObjectURL(new Blob(lines, { type: 'text/plain' }))
  Object.assign(element('a'), { href, download: fileName }).click()
  URL.revokeObjectURL(href)
}
