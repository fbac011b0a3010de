import type { Account } from '../core/ledger.js'
import type { StdinDropReason } from '../core/wire.js'
import type { ChildInput } from '../os/subprocess.js'
import { BatchList, type InputBatch } from './batch.js'

/** One gathered write offers no more than a pipe usually holds, and no more pieces than writev takes. */
export const WRITE_BYTES = 64 * 1024
const WRITE_PIECES = 1024

/**
 * The batches that one run has taken. A batch stays here while it is in the pipe, since the pipe dies with the child,
 * and leaves only once it is delivered. This has no timers: it moves when told to.
 */
export class InFlight {
  readonly batches = new BatchList()
  /** Not yet written, and written but not known to be read. */
  unwrittenBytes = 0
  pipeBytes = 0
  /** The run's input has been ended. */
  closed = false
  private unwritten: InputBatch | undefined

  constructor(
    private readonly input: ChildInput,
    private readonly account: Account<StdinDropReason>,
  ) {}

  add(batch: InputBatch): void {
    this.batches.insert(batch)
    this.unwrittenBytes += batch.endByte - batch.writtenBytes
    this.unwritten ??= batch
  }

  /** Only for a batch with no bytes in the pipe. */
  remove(batch: InputBatch): void {
    this.unwrittenBytes -= batch.endByte - batch.writtenBytes
    if (this.unwritten === batch) this.unwritten = batch.next
    this.batches.remove(batch)
  }

  /** Returns whether the pipe has taken everything. */
  write(): boolean {
    while (this.unwritten) {
      if (this.unwritten.isMarker) this.passMarker(this.unwritten)
      else if (this.input.broken || !this.writeGathered()) return false
    }
    return true
  }

  /** Asks the pipe how much the child has read, and reports each message whose last byte that covers. */
  settle(): void {
    if (this.pipeBytes === 0) return
    // More than was written means that someone else writes to this pipe too.
    let read = Math.max(0, this.pipeBytes - this.input.unread())
    this.pipeBytes -= read
    const reports: [InputBatch, number][] = []
    while (read > 0) {
      const batch = this.batches.first as InputBatch
      const { ends, from } = batch
      const taken = Math.min(read, batch.writtenBytes - batch.readBytes)
      read -= taken
      batch.readBytes += taken
      if (batch.readBytes === batch.endByte) batch.from = batch.to
      else while ((ends[batch.from] as number) <= batch.readBytes) batch.from++
      const count = batch.from - from
      if (count > 0) this.account.deliver(count, batch.acceptedAt)
      if (count > 0 && batch.handling.receipt) reports.push([batch, count])
      if (batch.pending === 0) this.remove(batch)
    }
    // A receipt may send more, so receipts wait until the books are straight.
    for (const [batch, count] of reports) batch.handling.receipt?.delivered(count)
  }

  /** A pipe that broke after it had taken everything is no reason to fail a flush, so `broken` is not asked. */
  private passMarker(marker: InputBatch): void {
    this.remove(marker)
    if (marker.handling.closes) {
      this.input.close()
      this.closed = true
    }
    marker.handling.reached?.(true)
  }

  /** Returns whether the pipe took all that it was offered. */
  private writeGathered(): boolean {
    const chunks: Buffer[] = []
    let offered = 0
    for (let batch = this.unwritten; batch && !batch.isMarker; batch = batch.next) {
      const { bytes, writtenBytes, endByte } = batch
      chunks.push(endByte - writtenBytes < bytes.length ? bytes.subarray(writtenBytes, endByte) : bytes)
      offered += endByte - writtenBytes
      if (offered >= WRITE_BYTES || chunks.length === WRITE_PIECES) break
    }
    const taken = this.input.write(chunks, offered)
    this.unwrittenBytes -= taken
    this.pipeBytes += taken
    for (let left = taken; left > 0; ) {
      const batch = this.unwritten as InputBatch
      const part = Math.min(left, batch.endByte - batch.writtenBytes)
      batch.writtenBytes += part
      left -= part
      if (batch.writtenBytes === batch.endByte) this.unwritten = batch.next
    }
    return taken === offered
  }
}
