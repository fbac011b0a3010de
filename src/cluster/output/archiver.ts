import { setTimeout as pause } from 'node:timers/promises'
import { encodeBlock } from '../../output/blocks.js'
import type { Position } from '../../output/entry.js'
import type { History } from '../../output/history.js'
import type { OutputLog } from '../../output/log.js'
import { BEGINNING, type StoredHistory } from '../../output/stored-history.js'
import { Fifo } from '../../util/fifo.js'
import type { Directory } from '../directory/directory.js'
import { RETRY_MS } from '../nats/dial.js'
import { Failures } from '../nats/failures.js'
import { headersOf, pieceBytesFor, piecesOf } from './blocks.js'
import { Store } from './store.js'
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
  private next: number
  private passedOver = 0
  /** The first event of this gateway's. It is 1 unless storage has kept the log. */
  private readonly firstSeq: number
  private stretch: History | undefined
  private hasBegun = false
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
    private readonly disk: StoredHistory | undefined,
  ) {
    this.firstSeq = log.history.oldestSeq
    this.next = this.firstSeq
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
    if (!this.hasBegun) await this.findStored()
    while (!this.isStopped && this.isBehind && !this.isFarAhead()) await this.storeBlock()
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
    const { name } = this.log
    const history = await this.source()
    const seq = Math.max(this.stored.seq, history.oldestSeq)
    if (seq > history.newestSeq) {
      // The rest went with an earlier gateway, and nothing has been printed since.
      this.stored = this.log.history.end
      return
    }
    const pieceBytes = pieceBytesFor(connection)
    const { start, end, chunks } = encodeBlock(history, seq, pieceBytes)
    const pieces = piecesOf(chunks, pieceBytes)
    if (start.seq > this.next) {
      this.passedOver += start.seq - this.next
      connection.fault('a gap in the stored output', `events ${this.next} to ${start.seq - 1} left history first`, name)
    }
    this.next = Math.max(this.next, end.seq)
    for (const [index, data] of pieces.entries()) {
      const piece = index + 1
      const msgID = `${history.epoch}-${start.seq}-${piece}`
      const subject = connection.names.output(name, history.epoch)
      const options = { msgID, headers: headersOf({ start, end, piece, pieces: pieces.length }) }
      await this.persist(() => connection.use(({ streams }) => streams.publish(subject, data, options)))
    }
    this.stored = end
    const bytes = pieces.reduce((sum, { length }) => sum + length + MESSAGE_OVERHEAD, 0)
    this.unread.push({ end: end.seq, bytes })
    this.unreadBytes += bytes
    this.log.trim()
  }

  /** Goes on where JetStream ends, which may be before or after where the disk does. */
  private async findStored(): Promise<void> {
    const { connection } = this.directory
    const { name, history } = this.log
    await this.persist(async () => {
      if (this.firstSeq > 1) this.stored = await new Store(connection, name, history.epoch).end()
    })
    this.hasBegun = true
  }

  /** Where the next block comes from. What an earlier gateway left on disk and not in JetStream comes first. */
  private async source(): Promise<History> {
    const { disk, stored, firstSeq } = this
    if (!disk || stored.seq >= firstSeq) this.stretch = undefined
    else if (!this.stretch || this.stretch.newestSeq < stored.seq)
      this.stretch = await disk.read(stored.seq).catch((error) => void disk.unreadable(error))
    return this.stretch && this.stretch.oldestSeq < firstSeq ? this.stretch : this.log.history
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
