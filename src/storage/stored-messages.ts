import { messageOf } from '../core/errors.js'
import { BatchList, type InputBatch, type Receipt } from '../input/batch.js'
import { NO_MESSAGES } from '../lines/messages.js'
import type { Database } from './database.js'
import { partOf, readRows } from './message-rows.js'

/** So much of the front of a backlog is kept in memory. A batch counts for some more than its bytes. */
const LOADED_BYTES = 2 * 1024 * 1024
const BATCH_OVERHEAD = 512
const RETRY_MS = 1000

export interface StoredMessagesHost {
  readonly database: Database
  readonly name: string
  loaded(): void
  unreadable(cause: string | undefined): void
}

/** The stored messages that have yet to be let into the queue, with the transient batches between them. */
export class StoredMessages {
  /** The front, whole and with nothing missing. */
  readonly loaded = new BatchList()
  /** Of what comes after that, only the batches that someone waits for; the stored ones without their bytes. */
  readonly unloaded = new BatchList()
  /** For a transient batch, the number of the first message behind it. */
  private readonly places = new WeakMap<InputBatch, number>()
  private loadedEnd: number
  private loadedBytes = 0
  private isLoading = false
  private isStopped = false

  /** Messages from `first` and before `end` are here, and take `bytes`. */
  constructor(
    private readonly host: StoredMessagesHost,
    public first: number,
    public end: number,
    public bytes: number,
    /** For messages of an earlier gateway that have yet to be read back, by the number of their row. */
    readonly receipts: Map<number, Receipt>,
  ) {
    this.loadedEnd = first
  }

  get onDisk(): number {
    let count = this.end - this.loadedEnd
    for (const { number, pending } of this.unloaded) if (number !== undefined) count -= pending
    return count
  }

  /** Takes a batch that has just been stored, or a transient one. */
  add(batch: InputBatch): void {
    const isNext = this.loadedEnd === this.end
    if (batch.isTransient) {
      this.places.set(batch, this.end)
    } else {
      this.end += batch.pending
      this.bytes += batch.bytes.length
    }
    if (isNext && (batch.isTransient || this.hasRoom)) {
      this.keep(batch)
    } else if (batch.isTransient || batch.handling.receipt) {
      if (!batch.isTransient) Object.assign(batch, NO_MESSAGES)
      this.unloaded.insert(batch)
    }
  }

  /** Takes out the first batch, or as much of it as comes before the message numbered `before`. */
  take(before: number): InputBatch | undefined {
    const batch = this.loaded.first
    if (!batch || (!batch.isTransient && this.first >= before)) return undefined
    const isWhole = batch.isTransient || this.first + batch.pending <= before
    const part = isWhole ? batch : batch.splitOff(before - this.first)
    if (isWhole) this.loaded.remove(batch)
    if (batch.isTransient) return part
    this.first += part.pending
    this.bytes -= part.endByte - part.startByte
    this.loadedBytes -= part.endByte - part.startByte + (isWhole ? BATCH_OVERHEAD : 0)
    return part
  }

  /** Reads on from the disk if there is room. */
  load(): void {
    if (this.isLoading || this.isStopped || this.loadedEnd === this.end || !this.hasRoom) return
    const { database, name } = this.host
    this.isLoading = true
    readRows(database, name, this.loadedEnd, this.end).then(
      (rows) => {
        this.isLoading = false
        if (this.isStopped) return
        // A row that is missing is found out by the next reading.
        for (const row of rows) if ((row.number as number) <= this.loadedEnd) this.keepRow(row)
        this.host.unreadable(undefined)
        this.host.loaded()
      },
      (error) => {
        if (this.isStopped) return
        this.host.unreadable(messageOf(error))
        setTimeout(() => {
          this.isLoading = false
          this.load()
        }, RETRY_MS).unref()
      },
    )
  }

  withReceipt(batch: InputBatch): InputBatch {
    const receipt = this.receipts.get(batch.number as number)
    if (receipt) batch.handling = { ...batch.handling, receipt }
    return batch
  }

  stop(): void {
    this.isStopped = true
  }

  private get hasRoom(): boolean {
    return this.loadedBytes < LOADED_BYTES
  }

  private keepRow(row: InputBatch): void {
    const awaited = this.unloaded.first?.number === row.number ? this.unloaded.first : undefined
    if (awaited) {
      this.unloaded.remove(awaited)
      awaited.bytes = row.bytes
      awaited.ends = row.ends
    }
    this.keep(awaited ?? this.withReceipt(partOf(row, this.loadedEnd, this.end)))
    this.receipts.delete(row.number as number)
    for (let next = this.unloaded.first; next && this.places.get(next) === this.loadedEnd; next = this.unloaded.first) {
      this.unloaded.remove(next)
      this.keep(next)
    }
  }

  private keep(batch: InputBatch): void {
    this.loaded.insert(batch)
    if (batch.isTransient) return
    this.loadedEnd += batch.pending
    this.loadedBytes += batch.endByte - batch.startByte + BATCH_OVERHEAD
  }
}
