import { seriesOf } from './own-writes.js'

const QUIET_MS = 200
/** A file that changes for longer holds up no other, and must then be quiet for as long. */
const BUSY_MS = 2000
const MOST_FILES = 10_000

export interface Change {
  paths: Set<string>
  first: number
  last: number
}

/** Gathers changes to files until there is a quiet moment. A file that never stops changing is never reported. */
export class Bursts {
  private readonly changes = new Map<string, Change>()
  private size = 0
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly onBurst: (changes: Change[]) => void) {}

  add(path: string): void {
    const now = Date.now()
    // Past the bound, further files only prolong the burst.
    const series = this.size < MOST_FILES || this.changes.has(seriesOf(path)) ? seriesOf(path) : ''
    const change = this.changes.get(series) ?? { paths: new Set(), first: now, last: now }
    this.changes.set(series, change)
    change.last = now
    if (change.paths.size === 0 || (this.size < MOST_FILES && !change.paths.has(path))) {
      change.paths.add(path)
      this.size++
    }
    this.timer ??= this.lookLater()
  }

  cancel(): void {
    clearTimeout(this.timer)
  }

  private lookLater(): NodeJS.Timeout {
    return setTimeout(() => this.look(), QUIET_MS / 4).unref()
  }

  private look(): void {
    const now = Date.now()
    const isBusy = ({ first, last }: Change): boolean => last - first > BUSY_MS
    const isQuiet = (change: Change): boolean => Math.abs(now - change.last) >= (isBusy(change) ? BUSY_MS : QUIET_MS)
    const all = [...this.changes]
    const isOver = all.every(([, change]) => isQuiet(change) || isBusy(change))
    const settled = isOver ? all.filter(([, change]) => isQuiet(change)) : []
    for (const [series, { paths }] of settled) {
      this.changes.delete(series)
      this.size -= paths.size
    }
    this.timer = this.changes.size > 0 ? this.lookLater() : undefined
    if (settled.length > 0) this.onBurst(settled.map(([, change]) => change))
  }
}
