import { notify, plain } from './terminal.js'

const REDRAW_MS = 200
const CLEAR_LINE = '\r\x1b[K'

/** A line on stderr that redraws itself. Off a terminal, it says only why it waits, and each reason once. */
export class Progress {
  readonly #timer: NodeJS.Timeout | undefined
  readonly #told = new Set<string>()
  #waiting = ''
  #drawn = false

  constructor(describe: () => string, { redraw }: { redraw: boolean }) {
    if (!redraw) return
    this.#timer = setInterval(() => {
      const line = plain(`${describe()} ${this.#waiting}`).slice(0, (process.stderr.columns || 80) - 1)
      process.stderr.write(CLEAR_LINE + line)
      this.#drawn = true
    }, REDRAW_MS)
  }

  wait(reason: string): void {
    this.#waiting = reason
    if (!this.#timer && !this.#told.has(reason)) notify(reason)
    this.#told.add(reason)
  }

  advance(): void {
    this.#waiting = ''
  }

  end(): void {
    clearInterval(this.#timer)
    if (this.#drawn) process.stderr.write(CLEAR_LINE)
  }
}
