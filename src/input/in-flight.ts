import type { Account } from '../core/ledger.js'
import type { StdinDropReason } from '../core/wire.js'
import { startOf } from '../lines/messages.js'
import type { ChildInput } from '../os/subprocess.js'
import { BatchList, type InputBatch } from './batch.js'

/** One gathered write offers no more than a pipe usually holds, and no more pieces than writev takes. */
export const WRITE_BYTES = 64 * 1024
const WRITE_PIECES = 1024

export interface InFlightHost {
  readonly account: Account<StdinDropReason>
  /** The whole batch is delivered. */
  finished(batch: InputBatch): void
}

type Reports = [batch: InputBatch, delivered: number][]

/**
 * The batches that one run has taken. A batch stays here while it is in the pipe, since the pipe dies with the child,
 * and leaves only once it is delivered: read, or if it owes an answer, answered. This moves only when told to.
 */
export class InFlight {
  readonly batches = new BatchList()
  /** Not yet written, and written but not known to be read. */
  unwrittenBytes = 0
  pipeBytes = 0
  /** Messages: all that are here, those of them that have been read, and all that the run has read. */
  pending = 0
  unanswered = 0
  read = 0
  /** The run's input has been ended. */
  closed = false
  unwritten: InputBatch | undefined
  private unread: InputBatch | undefined

  /** With `isPaced`, a message enters the pipe only when the pipe is empty. */
  constructor(
    private readonly host: InFlightHost,
    private readonly input: ChildInput,
    private readonly isPaced: boolean,
  ) {}

  add(batch: InputBatch): void {
    this.batches.insert(batch)
    this.unwrittenBytes += batch.endByte - batch.writtenBytes
    this.pending += batch.pending
    this.unwritten ??= batch
    this.unread ??= batch
  }

  /** Only for a batch with no bytes in the pipe. */
  remove(batch: InputBatch): void {
    this.unwrittenBytes -= batch.endByte - batch.writtenBytes
    this.pending -= batch.pending
    this.unanswered -= batch.read - batch.from
    if (this.unwritten === batch) this.unwritten = batch.next
    if (this.unread === batch) this.unread = batch.next
    this.batches.remove(batch)
  }

  /** For a pipe that nobody reads any more: gives up the batches from the queue that the run has not begun to read. */
  removeUnread(): InputBatch[] {
    this.settle()
    const unread = [...this.batches].filter((batch) => batch.order > 0 && batch.readBytes === batch.startByte)
    for (const batch of unread) {
      this.pipeBytes -= batch.writtenBytes - batch.readBytes
      this.remove(batch)
    }
    return unread
  }

  /** Returns whether the pipe has taken everything. */
  write(): boolean {
    while (this.unwritten) {
      if (this.unwritten.isMarker) this.passMarker(this.unwritten)
      else if (this.input.broken) return false
      else if (!(this.isPaced ? this.writeOne(this.unwritten) : this.writeGathered())) return false
    }
    return true
  }

  /** Asks the pipe how much the child has read, and reports each message whose last byte that covers. */
  settle(unreadBytes?: number): void {
    if (this.pipeBytes === 0) return
    // More than was written means that someone else writes to this pipe too.
    let read = Math.max(0, this.pipeBytes - (unreadBytes ?? this.input.unread()))
    this.pipeBytes -= read
    const reports: Reports = []
    while (read > 0) {
      const batch = this.unread as InputBatch
      const before = batch.read
      const taken = Math.min(read, batch.writtenBytes - batch.readBytes)
      read -= taken
      batch.readBytes += taken
      if (batch.readBytes === batch.endByte) batch.read = batch.to
      else while ((batch.ends[batch.read] as number) <= batch.readBytes) batch.read++
      if (batch.read === batch.to) this.unread = batch.next
      this.read += batch.read - before
      this.unanswered += batch.read - before
      if (!batch.owesAnswer) this.deliver(batch, batch.read - batch.from, reports)
    }
    report(reports)
  }

  /** Delivers up to `count` messages that have been read, oldest first. Returns how many that was. */
  answer(count: number): number {
    if (this.unanswered < count) this.settle()
    // Where reads cannot be seen, an answer may come before the news that its message was written.
    if (this.unanswered < count && !this.input.reader) this.settle(0)
    const answered = Math.min(count, this.unanswered)
    const reports: Reports = []
    for (let left = answered; left > 0; ) {
      const batch = this.batches.first as InputBatch
      const part = Math.min(left, batch.read - batch.from)
      left -= part
      this.deliver(batch, part, reports)
    }
    report(reports)
    return answered
  }

  /** The batch needs no further answer: it is delivered as far as it is read. */
  excuse(batch: InputBatch): void {
    const reports: Reports = []
    batch.owesAnswer = false
    this.deliver(batch, batch.read - batch.from, reports)
    report(reports)
  }

  private deliver(batch: InputBatch, count: number, reports: Reports): void {
    if (count === 0) return
    batch.from += count
    batch.attempts = 0
    this.pending -= count
    this.unanswered -= count
    this.host.account.deliver(count, batch.acceptedAt)
    if (batch.handling.receipt) reports.push([batch, count])
    if (batch.pending > 0) return
    this.remove(batch)
    this.host.finished(batch)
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
    return this.offer(chunks, offered)
  }

  /** Writes one message, or the rest of one, if it will be alone in the pipe. Returns whether more may follow now. */
  private writeOne(batch: InputBatch): boolean {
    this.settle()
    const isBegun = batch === this.unread && batch.writtenBytes > startOf(batch, batch.read)
    const end = batch.ends[batch.read] as number
    if (batch !== this.unwritten) return true
    if (this.pipeBytes === 0 || (isBegun && batch.writtenBytes < end)) {
      if (!this.offer([batch.bytes.subarray(batch.writtenBytes, end)], end - batch.writtenBytes)) return false
    }
    this.input.awaitEmpty?.()
    return this.unwritten?.isMarker ?? true
  }

  private offer(chunks: Buffer[], offered: number): boolean {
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

/** A receipt may send more, so receipts wait until the books are straight. */
function report(reports: Reports): void {
  for (const [batch, count] of reports) batch.handling.receipt?.delivered(count)
}
