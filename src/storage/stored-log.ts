import type { Stdio } from '../child/stdio.js'
import type { StorageConfig } from '../config/storage-schema.js'
import type { Logger } from '../core/logger.js'
import { Warnings } from '../core/warnings.js'
import { append, encodeBlock } from '../output/blocks.js'
import { lastSeqOf } from '../output/entry.js'
import { SEQ_RANGE } from '../output/gaps.js'
import { History } from '../output/history.js'
import type { Change, Database, Saver } from './database.js'
import { DiskHistory } from './disk-history.js'
import { deleteBlocksFrom, deleteOldBlocks, insertBlock, type LogRow, writeLog } from './output-rows.js'
import type { Statement } from './statements.js'

/** Output is saved this soon, if nothing else is saved sooner. */
const SAVE_MS = 50
const BLOCK_BYTES = 256 * 1024
/** Senders wait for the transaction that they share with output, so a log adds no more than this to one. */
const TRANSACTION_BYTES = 4 * 1024 * 1024
/** Beyond this, the oldest events that wait for the disk are given up. */
const UNSAVED_BYTES = 32 * 1024 * 1024
/** From half of that on, the child waits for a disk that is working: one that saves something within this long. */
const DISK_PATIENCE_MS = 1000
/** Children are paused this far before the reserved seqs run out, which leaves room for what is still in their pipes. */
const SEQ_MARGIN = SEQ_RANGE / 100

/**
 * Writes a process's log to disk, behind its subscribers, who never wait for a sync. The seqs are reserved on
 * disk long before they are used, so that none is used again after a crash.
 */
export class StoredLog implements Saver {
  readonly history: DiskHistory
  /** Events that were given up before a transaction had taken them, or after one had failed. */
  private passedOver = 0
  /** It ends where the live log does, and shares its bytes. */
  private readonly unsaved: History
  private readonly warnings: Warnings
  /** The first event that is not stored and not counted as given up, and the first that is in no transaction either. */
  private next: number
  private taken: number
  private written: number
  /** The highest seq that the disk allows. A log that is not on disk has no seq that a later gateway could repeat. */
  private reserved = Number.POSITIVE_INFINITY
  /** Rows from this seq on are not its own: an earlier epoch's, or those of a transaction that failed in its sync. */
  private leftoversFrom: number | undefined
  private state: 'open' | 'closed' | 'abandoned' = 'open'
  private stdio: Stdio | undefined
  private patience: NodeJS.Timeout | undefined
  private isDiskStalled = false

  /** Without `row`, it is a new log, which takes the place of any other of this name. */
  constructor(
    private readonly database: Database,
    private readonly name: string,
    row: LogRow | undefined,
    private readonly retention: StorageConfig['retention'],
    logger: Logger,
  ) {
    this.unsaved = new History(UNSAVED_BYTES, row?.epoch)
    if (row) {
      const seq = row.reserved === null ? row.next : row.reserved + 1
      this.unsaved.skipTo({ seq, stdoutBefore: row.stdout, stderrBefore: row.stderr })
    }
    this.next = this.unsaved.end.seq
    this.taken = this.next
    this.written = row?.written ?? 0
    this.leftoversFrom = row ? undefined : 1
    this.warnings = new Warnings(logger, { process: name })
    this.history = new DiskHistory(database, name, this.unsaved, this.warnings)
    database.save(this)
  }

  get isBehind(): boolean {
    return this.next <= this.unsaved.newestSeq
  }

  /** New output waits for room, but the record of which seqs are in use must not. */
  get mayUseReserve(): boolean {
    return !this.isBehind
  }

  /** Events that were given up before the disk had taken them. */
  get skipped(): number {
    return this.passedOver + Math.max(0, this.unsaved.oldestSeq - this.taken)
  }

  /** Makes a new process's log the continuation of this one. */
  attach(stdio: Stdio): void {
    this.stdio = stdio
    stdio.output.resume(this.unsaved.epoch, this.unsaved.end)
    stdio.output.watch(() => this.grown(stdio.output.history))
  }

  /** Nothing more will be printed. The caller flushes the database until the log is no longer behind. */
  close(): void {
    this.state = 'closed'
    this.database.save(this)
  }

  /** It writes no more, since another log may take its name. */
  abandon(): void {
    this.state = 'abandoned'
  }

  collect(): Change {
    if (this.state === 'abandoned') return { statements: [], done: () => {} }
    const { name, unsaved, retention } = this
    this.passOver()
    // While the disk fails, one block is enough to find out whether it still does.
    const most = this.written + (this.database.fault ? 1 : TRANSACTION_BYTES)
    const inserts: Statement[] = []
    let { written, next } = this
    while (next <= unsaved.newestSeq && written < most) {
      const block = encodeBlock(unsaved, next, Math.min(BLOCK_BYTES, retention.size / 8))
      inserts.push(insertBlock(name, block, written))
      for (const { length } of block.chunks) written += length
      next = block.end.seq
    }
    this.taken = next
    const { seq, stdoutBefore: stdout, stderrBefore: stderr } = unsaved.end
    const reserved = this.state === 'closed' && next === seq ? null : Math.ceil(seq / SEQ_RANGE + 0.5) * SEQ_RANGE
    const leftovers = this.leftoversFrom === undefined ? [] : [deleteBlocksFrom(name, this.leftoversFrom)]
    const expire = deleteOldBlocks(name, written - retention.size, 0)
    const log = writeLog(name, { epoch: unsaved.epoch, next: seq, stdout, stderr, reserved, written })
    return {
      // Old blocks go first, so that the new ones take their pages; and again, since the new ones alone may be too many.
      statements: [...leftovers, expire, ...inserts, expire, log],
      done: (isSaved) => {
        if (!isSaved) {
          this.taken = this.next
          this.leftoversFrom ??= this.next
          return
        }
        this.leftoversFrom = undefined
        this.written = written
        this.reserved = reserved ?? Number.POSITIVE_INFINITY
        this.saved(next)
      },
    }
  }

  private grown(live: History): void {
    const { unsaved } = this
    if (unsaved.end.seq < live.oldestSeq) unsaved.skipTo(live.entryAt(live.oldestSeq))
    while (unsaved.newestSeq < live.newestSeq) append(unsaved, live.entryAt(unsaved.end.seq))
    for (let seq = unsaved.nextToEvict(); seq !== undefined; seq = unsaved.nextToEvict()) unsaved.evictThrough(seq)
    this.schedule()
  }

  private passOver(): void {
    const { next } = this
    const { oldestSeq } = this.unsaved
    if (oldestSeq <= next) return
    this.warnings.warn('skipped', () => `the disk did not keep up: events ${next} to ${oldestSeq - 1} are not stored`)
    this.passedOver += oldestSeq - next
    this.next = oldestSeq
  }

  private saved(next: number): void {
    const { unsaved } = this
    this.next = next
    this.history.isOnDisk = true
    clearTimeout(this.patience)
    this.patience = undefined
    this.isDiskStalled = false
    while (unsaved.oldestSeq < next) {
      unsaved.evictThrough(Math.min(next - 1, lastSeqOf(unsaved.entryAt(unsaved.oldestSeq))))
    }
    this.schedule()
  }

  private stalled(): void {
    this.isDiskStalled = true
    this.schedule()
  }

  private schedule(): void {
    const { unsaved, database } = this
    const mayWait = this.stdio?.config.stdout.slow === 'block' && !database.fault && !this.isDiskStalled
    const waits = mayWait && unsaved.bytes > UNSAVED_BYTES / 2
    if (waits) this.patience ??= setTimeout(() => this.stalled(), DISK_PATIENCE_MS).unref()
    this.stdio?.pause('storage', waits || unsaved.newestSeq > this.reserved - SEQ_MARGIN)
    // After a failure the database asks again by itself.
    if (!this.isBehind || this.leftoversFrom !== undefined) return
    database.save(this, unsaved.bytes >= TRANSACTION_BYTES / 4 ? 0 : SAVE_MS)
  }
}
