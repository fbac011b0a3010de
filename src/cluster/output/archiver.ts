import { setTimeout as pause } from 'node:timers/promises'
import { type Batch, type Entry, type Position, sliceBatch } from '../../output/entry.js'
import type { OutputLog } from '../../output/log.js'
import { Fifo } from '../../util/fifo.js'
import type { Directory } from '../directory/directory.js'
import { RETRY_MS } from '../nats/dial.js'
import { Failures } from '../nats/failures.js'
import { encodeEntry, endOfEntry, headersOf, startOfEntry } from './blocks.js'
import { BEGINNING } from './store.js'
import { ensureOutput } from './stream.js'

/** Roughly what JetStream counts for a message besides its payload. */
const MESSAGE_OVERHEAD = 320

/**
 * Copies a local log into JetStream. It has no queue: one block is under way, and what is printed meanwhile waits in
 * history and makes the next. While JetStream takes blocks, it holds history like a subscriber; while not, it lets go.
 */
export class Archiver {
  /** All before this has been stored, or given up. */
  stored: Position = BEGINNING
  /** The first event that is in no block yet, and how many before it never were. */
  private next = 1
  private passedOver = 0
  /** Blocks that some other gateway still needs, oldest first. */
  private readonly unread = new Fifo<{ end: number; bytes: number }>()
  private unreadBytes = 0
  private readonly failures: Failures
  private hasStream = false
  private isWorking = false
  private isStopped = false
  private isFinishing = false
  private readonly unwatch: () => void

  constructor(
    private readonly log: OutputLog,
    private readonly directory: Directory,
    /** The first event that a blocking subscriber on another gateway has yet to get. */
    private readonly needed: () => number,
  ) {
    this.failures = new Failures(directory.connection, 'cannot store output', log.name)
    this.unwatch = log.watch(() => this.wake())
    log.retainers.add(this.retainer)
    this.wake()
  }

  /** Events that left history before they could be stored. */
  get skipped(): number {
    return this.passedOver + Math.max(0, this.log.history.oldestSeq - this.next)
  }

  get isBehind(): boolean {
    return this.stored.seq <= this.log.history.newestSeq
  }

  get isStoring(): boolean {
    return !this.failures.any && this.directory.isCurrent
  }

  /** Why nothing is being stored, if that is more than an outage. */
  get refusal(): string | undefined {
    const { connection, isRefused, fault } = this.directory
    if (!connection.isUp) return undefined
    return isRefused ? fault : this.failures.lasting
  }

  /** Something has changed: the connection, or what the others need. */
  changed(): void {
    this.log.trim()
    this.wake()
  }

  /** The log is about to go, so the rest is stored without waiting for slow readers. */
  finish(): void {
    this.isFinishing = true
    this.wake()
  }

  stop(): void {
    this.isStopped = true
    this.unwatch()
    this.log.retainers.delete(this.retainer)
    this.log.trim()
  }

  private readonly retainer = (): number =>
    this.isStoring ? Math.min(this.stored.seq, this.needed()) : Number.POSITIVE_INFINITY

  private wake(): void {
    if (this.isWorking) return
    this.isWorking = true
    // After the log has been trimmed, and with all of this read.
    queueMicrotask(() => void this.work())
  }

  private async work(): Promise<void> {
    while (!this.isStopped && (!this.hasStream || (this.isBehind && !this.isFarAhead()))) {
      if (this.hasStream) await this.storeBlock()
      else await this.persist(async () => {})
    }
    this.isWorking = false
  }

  /** Retention must not overtake a gateway that is holding the child up precisely so as to miss nothing. */
  private isFarAhead(): boolean {
    const needed = this.needed()
    while ((this.unread.at(0)?.end ?? Number.NaN) <= needed) this.unreadBytes -= this.unread.shift()?.bytes ?? 0
    return !this.isFinishing && this.unreadBytes > this.directory.connection.config.retention.size / 2
  }

  private async storeBlock(): Promise<void> {
    const { connection } = this.directory
    const { name, history } = this.log
    // A message that is larger than its stream is acknowledged, and empties the stream.
    const pieceBytes = Math.min(connection.largestPayload, Math.floor(connection.config.retention.size / 4))
    const { start, end, bytes } = this.gather(pieceBytes)
    this.next = end.seq
    const pieces = Math.ceil(bytes.length / pieceBytes)
    if (start.seq > this.stored.seq) {
      this.passedOver += start.seq - this.stored.seq
      connection.fault(
        'a gap in the stored output',
        `events ${this.stored.seq} to ${start.seq - 1} left history first`,
        name,
      )
    }
    for (let piece = 1; piece <= pieces; piece++) {
      const data = bytes.subarray((piece - 1) * pieceBytes, piece * pieceBytes)
      const msgID = `${history.epoch}-${start.seq}-${piece}`
      const subject = connection.names.output(name, history.epoch)
      const options = { msgID, headers: headersOf({ start, end, piece, pieces }) }
      await this.persist(() => connection.use(({ streams }) => streams.publish(subject, data, options)))
    }
    this.stored = end
    this.unread.push({ end: end.seq, bytes: bytes.length + pieces * MESSAGE_OVERHEAD })
    this.unreadBytes += bytes.length + pieces * MESSAGE_OVERHEAD
    this.log.trim()
  }

  /** As many entries as fit one message, or one line that does not. */
  private gather(most: number): { start: Position; end: Position; bytes: Buffer } {
    const { history } = this.log
    const seq = Math.max(this.stored.seq, history.oldestSeq)
    const whole = history.entryAt(seq)
    const first = whole.type === 'lines' ? fitting(sliceBatch(whole, seq - whole.seq), most) : whole
    const chunks: Buffer[] = []
    let end = startOfEntry(first)
    let size = 0
    for (
      let entry: Entry | undefined = first;
      entry;
      entry = end.seq > history.newestSeq ? undefined : history.entryAt(end.seq)
    ) {
      if (entry !== first && entry.seq < end.seq) break
      const frame = encodeEntry(entry)
      for (const { length } of frame) size += length
      if (size > most && entry !== first) break
      chunks.push(...frame)
      end = endOfEntry(entry)
    }
    return { start: startOfEntry(first), end, bytes: Buffer.concat(chunks) }
  }

  /** Repeats `write` until it succeeds. JetStream knows a repeated message by its id, and a reader by its seq. */
  private async persist(write: () => Promise<unknown>): Promise<void> {
    const { directory, log } = this
    while (!this.isStopped) {
      try {
        // One that was cut off must not write into the stream of whoever has the name now.
        if (directory.isCurrent && directory.processes.holds(log.name)) {
          if (!this.hasStream) await ensureOutput(directory.connection, log.name)
          this.hasStream = true
          await write()
          this.failures.clear()
          return
        }
      } catch (error) {
        this.failures.add(error)
        this.hasStream = false
      }
      log.trim()
      await pause(this.failures.lasting ? 4 * RETRY_MS : RETRY_MS / 2, undefined, { ref: false })
    }
  }
}

/** The first lines of a batch that fit one message together with their frame's head; at least one. */
function fitting(batch: Batch, most: number): Batch {
  let count = batch.ends.length
  while (count > 1 && (batch.ends[count - 1] as number) > most - MESSAGE_OVERHEAD) count--
  return sliceBatch(batch, 0, count)
}
