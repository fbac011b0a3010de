import { jsonLine, plain } from './remote/terminal.js'

/** While this much is waiting for a reader of the log, further lines are counted and left out. */
const MOST_UNWRITTEN = 1024 * 1024
const FLUSH_MS = 1000

const LEVELS: Record<string, string> = { warn: '\x1b[33m', error: '\x1b[31m', fatal: '\x1b[31m' }

/** Where the gateway's log goes: JSON lines, or readable ones on a terminal. A stuck reader never stops the gateway. */
export class LogOutput {
  private omitted = 0
  private broken = false

  constructor(
    private readonly out: NodeJS.WriteStream,
    private readonly redact: (text: string) => string,
  ) {
    out.on('error', (error) => {
      if (!this.broken) process.stderr.write(`linegate: the log can no longer be written (${error.message})\n`)
      this.broken = true
    })
    out.on('drain', () => this.reportOmitted())
    // With both gone there is nowhere left to report to.
    process.stderr.on('error', () => {})
  }

  write(line: string): void {
    if (this.broken || this.out.writableLength > MOST_UNWRITTEN) {
      this.omitted++
      return
    }
    this.reportOmitted()
    // Parsed, because JSON's escapes would hide a secret from a search of the text.
    const entry = JSON.parse(line, (_, value) => (typeof value === 'string' ? this.redact(value) : value))
    this.out.write(this.out.isTTY ? `${readable(entry, this.out.hasColors())}\n` : jsonLine(entry))
  }

  flush(): Promise<void> {
    return new Promise((resolve) => {
      setTimeout(resolve, FLUSH_MS)
      this.out.write('', () => resolve())
    })
  }

  private reportOmitted(): void {
    if (this.omitted === 0) return
    const msg = `${this.omitted} lines left out of this log, because nothing was reading it`
    this.omitted = 0
    this.write(`${JSON.stringify({ level: 'warn', time: new Date().toISOString(), msg })}\n`)
  }
}

interface Entry {
  level: string
  time: string
  msg?: string
  process?: string
  stream?: string
  err?: { stack?: string }
}

function readable({ level, time, msg = '', process, stream, err }: Entry, colour: boolean): string {
  const paint = (code: string | undefined, text: string): string => (colour && code ? `${code}${text}\x1b[0m` : text)
  const source = process ? `${[process, stream].filter(Boolean).join(' ')}: ` : ''
  // A child's escape sequences must not reach the operator's terminal.
  const text = msg.split('\t').map(plain).join('\t')
  const clock = new Date(time).toTimeString().slice(0, 8)
  const head = `${paint('\x1b[2m', clock)} ${paint(LEVELS[level], level.padEnd(5))} ${paint('\x1b[1m', source)}`
  return `${head}${text}${err?.stack ? `\n${err.stack.split('\n').map(plain).join('\n')}` : ''}`
}
