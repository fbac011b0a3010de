import { describeGap, describeState, formatCount, replicaLabel } from '../../client/format.js'
import type { LineEvent, LogEvent } from '../../client/index.js'
import type { StreamName } from '../../src/core/wire.js'
import { parseAnsi, type Span, type Style } from './ansi.js'

const MAX_ENTRIES = 5000
const MAX_CHARACTERS = 2000

export interface Entry {
  /** Rises by one for each entry. */
  id: number
  kind: StreamName | 'gap' | 'state'
  time?: string
  spans: Span[]
  tags: string[]
}

/** The newest output, bounded in lines and in each line's length. */
export class Scrollback {
  #entries: Entry[] = []
  #styles: Record<StreamName, Style> = { stdout: {}, stderr: {} }
  lastId = 0

  get entries(): Entry[] {
    return this.#entries.slice(-MAX_ENTRIES)
  }

  add(event: LogEvent): void {
    if (event.type === 'line') this.#addLine(event)
    else if (event.type === 'gap') this.mark('gap', describeGap(event))
    else this.mark('state', describeState(event))
  }

  mark(kind: 'gap' | 'state', text: string): void {
    this.#styles = { stdout: {}, stderr: {} }
    this.#push({ kind, spans: [{ text, style: {} }], tags: [] })
  }

  #addLine({ stream, time, text, base64, partial, replica, node }: LineEvent): void {
    const whole = text ?? new TextDecoder().decode(Uint8Array.from(atob(base64 ?? ''), (byte) => byte.charCodeAt(0)))
    const excess = whole.length - MAX_CHARACTERS
    // A plain slice would keep the whole of a huge line in memory.
    const kept = excess > 0 ? [...whole.slice(0, MAX_CHARACTERS)].join('') : whole
    const { spans, style } = parseAnsi(kept, this.#styles[stream])
    this.#styles[stream] = excess > 0 ? {} : style

    const tags: string[] = []
    if (replica !== undefined) tags.push(replicaLabel(replica, node))
    if (stream === 'stderr') tags.push('stderr')
    if (partial) tags.push('partial')
    if (base64 !== undefined) tags.push(text === undefined ? 'bytes' : 'invalid text')
    if (excess > 0) tags.push(`${formatCount(excess)} more characters`)
    this.#push({ kind: stream, time, spans, tags })
  }

  #push(entry: Omit<Entry, 'id'>): void {
    this.#entries.push({ id: ++this.lastId, ...entry })
    if (this.#entries.length >= 2 * MAX_ENTRIES) this.#entries = this.entries
  }
}

export function textOf({ spans }: Entry): string {
  return spans.map(({ text }) => text).join('')
}

export function isLine({ kind }: Entry): boolean {
  return kind === 'stdout' || kind === 'stderr'
}
