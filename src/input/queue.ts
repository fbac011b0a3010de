import type { Account } from '../core/ledger.js'
import type { StdinDropReason } from '../core/wire.js'
import { sliceMessages, startOf } from '../lines/messages.js'
import type { ChildInput } from '../os/subprocess.js'
import type { InputBatch } from './batch.js'
import { BatchList } from './batch-list.js'

/** One gathered write offers no more than a pipe usually holds, and no more pieces than writev takes. */
const WRITE_BYTES = 64 * 1024
const WRITE_PIECES = 1024

/**
 * Messages between the writer and the child's eyes. A batch stays here while it is in the pipe, since the pipe dies
 * with the child, and leaves only once it has been read or dropped. The queue has no timers: it moves when told to.
 */
export class Queue {
  readonly batches = new BatchList()
  /** Not yet written, and written but not known to be read. */
  waitingBytes = 0
  pipeBytes = 0
  /** How many batches have someone waiting for them. */
  awaited = 0
  /** The present run's input has been ended. */
  closed = false
  private input: ChildInput | undefined
  private unwritten: InputBatch | undefined
  private barrier: InputBatch | undefined

  constructor(private readonly account: Account<StdinDropReason>) {}

  push(batch: InputBatch): void {
    this.add(batch)
    this.unwritten ??= batch
  }

  /** Only before anything has been written to the run. */
  pushFirst(batch: InputBatch): void {
    this.add(batch, this.batches.first)
    this.unwritten = batch
  }

  attach(input: ChildInput): void {
    this.input = input
    this.closed = false
  }

  /** Writes until the pipe is full or something bars the way. */
  write(): void {
    const { input } = this
    while (input && this.unwritten && !this.closed && !this.barrier) {
      if (this.unwritten.bytes.length === 0) this.passMarker(input, this.unwritten)
      else if (input.broken || !this.writeGathered(input)) return
    }
  }

  /** Asks the pipe how much the child has read, and reports each message whose last byte that covers. */
  settle(): void {
    if (!this.input || this.pipeBytes === 0) return
    // More than was written means that someone else writes to this pipe too.
    let read = Math.max(0, this.pipeBytes - this.input.unread())
    this.pipeBytes -= read
    const reports: [InputBatch, number][] = []
    while (read > 0) {
      const batch = this.batches.first as InputBatch
      const { ends, readMessages } = batch
      const taken = Math.min(read, batch.writtenBytes - batch.readBytes)
      read -= taken
      batch.readBytes += taken
      if (batch.readBytes === batch.bytes.length) batch.readMessages = ends.length
      else while ((ends[batch.readMessages] as number) <= batch.readBytes) batch.readMessages++
      const count = batch.readMessages - readMessages
      if (count > 0) this.account.deliver(count, batch.acceptedAt)
      if (count > 0 && batch.handling.receipt) reports.push([batch, count])
      if (batch.pending === 0) this.remove(batch)
    }
    // A receipt may send more, so receipts wait until the books are straight.
    for (const [batch, count] of reports) batch.handling.receipt?.delivered(count)
  }

  /** Lets what is behind `barrier` be written, now or when its turn comes. */
  release(barrier: InputBatch | undefined = this.barrier): void {
    if (barrier) barrier.handling = { ...barrier.handling, barrier: false }
    if (barrier === this.barrier) this.barrier = undefined
  }

  /** Takes a batch back if none of it has been written. */
  withdraw(batch: InputBatch): boolean {
    if (!batch.queued || batch.writtenBytes > 0) return false
    this.drop([batch], 'cancelled')
    return true
  }

  /** The run is over. Each message that it had not wholly read goes back to its start, ready for the next. */
  detach(): void {
    this.settle()
    const forThisRun: InputBatch[] = []
    let pastClose = this.closed
    for (const batch of this.batches) {
      const start = startOf(batch, batch.readMessages)
      if (batch.handling.closes || (batch.handling.once && (!pastClose || batch.writtenBytes > 0))) {
        forThisRun.push(batch)
      }
      pastClose ||= batch.handling.closes === true
      this.waitingBytes += batch.writtenBytes - start
      batch.writtenBytes = start
      batch.readBytes = start
    }
    this.input = undefined
    this.barrier = undefined
    this.pipeBytes = 0
    this.unwritten = this.batches.first
    this.drop(forThisRun, 'exited')
  }

  /** Only for batches with no bytes in the pipe. */
  drop(batches: InputBatch[], reason: StdinDropReason): void {
    for (const batch of batches) {
      this.waitingBytes -= batch.bytes.length - batch.writtenBytes
      this.account.drop(batch.pending, reason)
      this.remove(batch)
    }
    for (const batch of batches) {
      batch.handling.reached?.(false)
      batch.handling.receipt?.dropped(sliceMessages(batch, batch.readMessages), reason)
    }
  }

  private add(batch: InputBatch, next?: InputBatch): void {
    this.batches.insert(batch, next)
    this.waitingBytes += batch.bytes.length
    if (batch.handling.awaited) this.awaited++
  }

  private remove(batch: InputBatch): void {
    if (this.unwritten === batch) this.unwritten = batch.next
    if (batch.handling.awaited) this.awaited--
    this.batches.remove(batch)
  }

  /** A pipe that broke after it had taken everything is no reason to fail a flush, so `broken` is not asked. */
  private passMarker(input: ChildInput, marker: InputBatch): void {
    this.remove(marker)
    if (marker.handling.closes) {
      input.close()
      this.closed = true
    }
    marker.handling.reached?.(true)
  }

  /** Returns whether the pipe took all that it was offered. */
  private writeGathered(input: ChildInput): boolean {
    const chunks: Buffer[] = []
    let offered = 0
    for (let batch = this.unwritten; batch && batch.bytes.length > 0; batch = batch.next) {
      chunks.push(batch.writtenBytes > 0 ? batch.bytes.subarray(batch.writtenBytes) : batch.bytes)
      offered += batch.bytes.length - batch.writtenBytes
      if (batch.handling.barrier || offered >= WRITE_BYTES || chunks.length === WRITE_PIECES) break
    }
    const taken = input.write(chunks, offered)
    this.waitingBytes -= taken
    this.pipeBytes += taken
    for (let left = taken; left > 0; ) {
      const batch = this.unwritten as InputBatch
      const part = Math.min(left, batch.bytes.length - batch.writtenBytes)
      batch.writtenBytes += part
      left -= part
      if (batch.writtenBytes < batch.bytes.length) break
      if (batch.handling.barrier) this.barrier = batch
      this.unwritten = batch.next
    }
    return taken === offered
  }
}
