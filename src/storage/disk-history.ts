import { messageOf } from '../core/errors.js'
import type { Warnings } from '../core/warnings.js'
import { append, type Block } from '../output/blocks.js'
import { lastSeqOf, type Position, type Streams } from '../output/entry.js'
import { History } from '../output/history.js'
import { linesBefore, STRETCH_BYTES, type StoredHistory, seqOfLine } from '../output/stored-history.js'
import type { Database } from './database.js'
import { type BlockRow, blockOf, findBlock, readBlocks } from './output-rows.js'

/** A process's stored output for those who read it: the blocks on disk, and then the events that wait to be written. */
export class DiskHistory implements StoredHistory {
  readonly epoch: string
  /** Until a new log has been saved, any rows under its name are another epoch's. */
  isOnDisk = false
  isClosed = false

  constructor(
    private readonly database: Database,
    private readonly process: string,
    private readonly unsaved: History,
    private readonly warnings: Warnings,
  ) {
    this.epoch = unsaved.epoch
  }

  async read(seq: number, mostEvents = Number.MAX_SAFE_INTEGER): Promise<History | undefined> {
    const stretch = new History(Number.POSITIVE_INFINITY, this.epoch)
    for (let from = seq; from < this.unsaved.oldestSeq && this.isOnDisk && stretch.bytes === 0; ) {
      const rows = await readBlocks(this.openDatabase, this.process, from, mostEvents)
      const last = rows.at(-1)
      if (!last) break
      for (const row of rows) {
        const block = this.decode(row)
        if (!block) continue
        if (stretch.bytes === 0) stretch.skipTo(block.start)
        if (block.start.seq > stretch.newestSeq + 1) return stretch
        for (const entry of block.entries) append(stretch, entry)
      }
      from = last.first + last.count
    }
    return stretch.bytes > 0 ? stretch : this.readUnsaved(seq, stretch)
  }

  async startOfTail(count: number, streams: Streams, end: Position): Promise<number> {
    const { unsaved } = this
    const before = linesBefore(end, streams) - count
    if (unsaved.linesBefore(unsaved.oldestSeq, streams) <= before) return seqOfLine(unsaved, before, streams)
    const first = this.isOnDisk ? await findBlock(this.openDatabase, this.process, before, streams) : undefined
    const stretch = first === undefined ? undefined : await this.read(first, 0)
    return stretch ? Math.min(seqOfLine(stretch, before, streams), end.seq) : 1
  }

  unreadable(error: unknown): void {
    if (!this.isClosed) this.warnings.warn('read', () => `cannot read stored output: ${messageOf(error)}`)
  }

  private get openDatabase(): Database {
    if (this.isClosed) throw new Error('the storage is closed')
    return this.database
  }

  private readUnsaved(from: number, stretch: History): History | undefined {
    const { unsaved } = this
    for (let seq = Math.max(from, unsaved.oldestSeq); seq <= unsaved.newestSeq && stretch.bytes < STRETCH_BYTES; ) {
      const entry = unsaved.entryAt(seq)
      if (stretch.bytes === 0) stretch.skipTo(entry)
      append(stretch, entry)
      seq = lastSeqOf(entry) + 1
    }
    return stretch.bytes > 0 ? stretch : undefined
  }

  /** A damaged block is logged and passed over, so that it shows as a gap. */
  private decode(row: BlockRow): Block | undefined {
    try {
      return blockOf(row)
    } catch (error) {
      this.database.errors++
      this.unreadable(error)
      return undefined
    }
  }
}
