import { closeSync, openSync } from 'node:fs'
import { isatty } from 'node:tty'
import { errnoOf } from '../src/core/errors.js'

/** A terminal and its shell send SIGHUP just before or after the terminal goes. One further off is from `kill`. */
const TOGETHER_MS = 1000
const TERMINAL_CHECK_MS = 200

interface HangupHandlers {
  reload(): void
  terminalClosed(): void
}

/** Tells the two meanings of SIGHUP apart, and keeps one that comes before the gateway is up. */
class Hangups {
  /** `nohup` leaves none of these on the terminal, except for stdin on macOS and the BSDs. */
  private readonly terminals = (process.platform === 'linux' ? [0, 1, 2] : [1, 2]).filter((fd) => isatty(fd))
  private readonly wasControlled = this.terminals.length > 0 && hasControllingTerminal()
  private readonly watch: NodeJS.Timeout | undefined
  private handlers: HangupHandlers | undefined
  private pending: keyof HangupHandlers | undefined
  private signalledAt = Number.NEGATIVE_INFINITY
  private terminalLostAt: number | undefined

  constructor() {
    process.on('SIGHUP', () => {
      this.signalledAt = performance.now()
      this.report(this.isTerminalClosing() ? 'terminalClosed' : 'reload')
    })
    if (this.terminals.length === 0) return
    this.watch = setInterval(() => this.isTerminalClosing() && this.report('terminalClosed'), TERMINAL_CHECK_MS).unref()
    // Node aborts on exit if it cannot restore the settings of a terminal that is still open.
    process.on('exit', () => {
      for (const fd of this.terminals) if (!isatty(fd)) closeSync(fd)
    })
  }

  handle(handlers: HangupHandlers): void {
    this.handlers = handlers
    if (this.pending) handlers[this.pending]()
  }

  private report(meaning: keyof HangupHandlers): void {
    if (this.handlers) this.handlers[meaning]()
    else if (this.pending !== 'terminalClosed') this.pending = meaning
  }

  private isTerminalClosing(): boolean {
    const isThere = this.terminals.every((fd) => isatty(fd)) && (!this.wasControlled || hasControllingTerminal())
    if (isThere) return false
    clearInterval(this.watch)
    this.terminalLostAt ??= performance.now()
    return Math.abs(this.terminalLostAt - this.signalledAt) < TOGETHER_MS
  }
}

let watched: Hangups | undefined

/** From the first call on, SIGHUP no longer ends this process. */
export function hangups(): Hangups {
  watched ??= new Hangups()
  return watched
}

function hasControllingTerminal(): boolean {
  try {
    closeSync(openSync('/dev/tty', 'r'))
    return true
  } catch (error) {
    // Another failure, such as a lack of descriptors, says nothing about the terminal.
    return errnoOf(error) !== 'ENXIO' && errnoOf(error) !== 'EIO'
  }
}
