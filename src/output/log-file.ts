import type { LogFileConfig } from '../config/file-schema.js'
import { errnoOf, messageOf } from '../core/errors.js'
import type { Warnings } from '../core/warnings.js'
import type { LogFileStatus } from '../core/wire.js'
import { LF } from '../lines/codec.js'
import { joinLines, lineAt, NEWLINE } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import type { Appended, RotatingFile } from './rotating-file.js'

/** With this much waiting for the disk, the children wait too. */
const MOST_WAITING = 2 ** 20
/** Roughly what the objects around a batch take, so that tiny reads are bounded too. */
const BATCH_OVERHEAD = 256

export interface LogFileSettings {
  logFile: LogFileConfig | null
  stdout: { encoding: string; stallTimeout: number }
}

/** The output of some children, whose reading can be stopped. */
export interface Pausable {
  pause(reason: 'logFile', paused: boolean): void
}

interface Batch {
  bytes: Buffer
  lines: number
}

/** Batches for one write. A null `config` closes the file. */
interface Job {
  config: LogFileConfig | null
  batches: Batch[]
}

/**
 * The way from all the children of a process to its log file. It is no subscriber: those count in the ledger, may be
 * skipped or closed, and follow one log, while each connection's child has its own.
 */
export class LogFile {
  private readonly counts = { written: 0, rotations: 0, dropped: { failed: 0, stalled: 0 } }
  private error: string | null = null
  private readonly jobs: Job[] = []
  private current: Job | undefined
  private waitingBytes = 0
  private readonly paused = new Set<Pausable>()
  private file: RotatingFile | undefined
  /** Who printed the piece of a line that came last. */
  private unfinished: object | undefined
  private stallTimer: NodeJS.Timeout | undefined
  private isStalled = false
  private readonly whenSettled: (() => void)[] = []

  constructor(
    private settings: LogFileSettings,
    private readonly warnings: Warnings,
  ) {
    this.configure(settings)
  }

  get status(): LogFileStatus | undefined {
    if (!this.settings.logFile) return undefined
    const pending = [this.current, ...this.jobs].reduce((sum, job) => sum + linesIn(job?.batches ?? []), 0)
    return { ...structuredClone(this.counts), pending, error: this.error }
  }

  /** Opens the file at once, so that a bad path shows before the first line. What waits goes to the earlier file. */
  configure(settings: LogFileSettings): void {
    this.settings = settings
    this.enqueue(Buffer.alloc(0), 0)
  }

  /** `source` stands for one stream of one run. With `isLast`, nothing more comes from it. */
  write(lines: Lines, source: object | undefined, isLast: boolean, output: Pausable): void {
    if (!this.settings.logFile) return
    if (this.isStalled && this.waitingBytes >= MOST_WAITING) {
      this.counts.dropped.stalled += lines.ends.length
      if (this.unfinished) this.enqueue(NEWLINE, 0)
      this.unfinished = undefined
      return
    }
    const printed = this.settings.stdout.encoding === 'utf-8' ? asPrinted(lines) : lines.bytes
    const bytes = lines.kind === 'partial' && !isLast ? printed.subarray(0, -1) : printed
    if (this.unfinished && this.unfinished !== source) this.enqueue(NEWLINE, 0)
    this.unfinished = bytes.at(-1) === LF ? undefined : source
    this.enqueue(bytes, lines.ends.length)
    if (this.isStalled || this.waitingBytes < MOST_WAITING) return
    this.paused.add(output)
    output.pause('logFile', true)
  }

  /** Settles once all is written, or the disk has stalled. */
  async close(): Promise<void> {
    this.jobs.push({ config: null, batches: [] })
    void this.drain()
    if (!this.isStalled) await new Promise<void>((resolve) => this.whenSettled.push(resolve))
    const { pending = 0 } = this.status ?? {}
    if (pending > 0)
      this.warnings.warn('logFileLeft', () => `gave up waiting for ${pending} lines to reach the log file`)
  }

  private enqueue(bytes: Buffer, lines: number): void {
    const config = this.settings.logFile
    if (this.jobs.at(-1)?.config !== config) this.jobs.push({ config, batches: [] })
    this.jobs.at(-1)?.batches.push({ bytes, lines })
    this.waitingBytes += bytes.length + BATCH_OVERHEAD
    void this.drain()
  }

  private async drain(): Promise<void> {
    if (this.current) return
    for (this.current = this.jobs.shift(); this.current; this.current = this.jobs.shift()) {
      const { config, batches } = this.current
      const bytes = Buffer.concat(batches.map((batch) => batch.bytes))
      this.stallTimer = setTimeout(() => this.stalled(), this.settings.stdout.stallTimeout)
      const appended = await this.append(config, bytes).catch((error) => ({ length: 0, error }))
      clearTimeout(this.stallTimer)
      this.isStalled = false
      this.record(batches, appended)
      this.waitingBytes -= bytes.length + batches.length * BATCH_OVERHEAD
      if (this.waitingBytes < MOST_WAITING) this.resume()
    }
    this.settle()
  }

  private async append(config: LogFileConfig | null, bytes: Buffer): Promise<Appended> {
    if (config !== this.file?.config) {
      await this.file?.close()
      const { RotatingFile } = await import('./rotating-file.js')
      this.file = config ? new RotatingFile(config, () => this.rotated()) : undefined
    }
    return this.file ? this.file.append(bytes) : { length: 0 }
  }

  private record(batches: Batch[], { length, error }: Appended): void {
    const { counts } = this
    const written = error === undefined ? linesIn(batches) : linesWithin(batches, length)
    counts.written += written
    counts.dropped.failed += linesIn(batches) - written
    if (error !== undefined) {
      // The system's message has the path, which a status does not show.
      this.error = errnoOf(error) ? (messageOf(error).split(',')[0] as string) : messageOf(error)
      const outcome = 'its lines are dropped and counted until it can; free some space or correct logFile'
      const path = this.file?.config.path ?? ''
      this.warnings.warn('logFile', () => `the log file ${path} cannot be written (${this.error}), so ${outcome}`)
    } else if (this.error !== null) {
      this.error = null
      if (length === 0) return
      const dropped = counts.dropped.failed + counts.dropped.stalled
      this.warnings.warn('logFileMended', () => `the log file works again; it lacks ${dropped} lines in all`)
    }
  }

  private rotated(): void {
    this.counts.rotations++
    this.stallTimer?.refresh()
  }

  private stalled(): void {
    this.isStalled = true
    this.error = 'a write has taken longer than stdout.stallTimeout'
    const outcome = 'so the child goes on, and the lines that do not fit are dropped and counted; check the disk'
    this.warnings.warn('logFileStalled', () => `for the log file, ${this.error}, ${outcome}`)
    this.resume()
    this.settle()
  }

  private resume(): void {
    const outputs = [...this.paused]
    this.paused.clear()
    for (const output of outputs) output.pause('logFile', false)
  }

  private settle(): void {
    for (const resolve of this.whenSettled.splice(0)) resolve()
  }
}

/** With the exact bytes of the lines that were not valid text. */
function asPrinted(lines: Lines): Buffer {
  const { originals, ends } = lines
  if (!originals) return lines.bytes
  return joinLines(Array.from(ends, (_, index) => originals.get(index) ?? lineAt(lines, index))).bytes
}

function linesIn(batches: Batch[]): number {
  return batches.reduce((sum, { lines }) => sum + lines, 0)
}

/** The lines that lie wholly within the first `length` bytes. */
function linesWithin(batches: Batch[], length: number): number {
  let count = 0
  let left = length
  for (const { bytes, lines } of batches) {
    if (bytes.length > left) {
      const ended = bytes.subarray(0, left).reduce((sum, byte) => sum + Number(byte === LF), 0)
      return count + Math.min(ended, Math.max(0, lines - 1))
    }
    count += lines
    left -= bytes.length
  }
  return count
}
