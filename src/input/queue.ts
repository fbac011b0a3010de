import type { Account } from '../ledger.js'
import { sliceMessages, startOf } from '../lines/messages.js'
import type { Parcel } from '../lines/parcel.js'
import type { ChildInput } from '../os/child.js'
import type { StdinDropReason } from '../wire.js'
import { ParcelList } from './parcel-list.js'

/** One gathered write offers no more than a pipe usually holds, and no more pieces than writev takes. */
const WRITE_BYTES = 64 * 1024
const WRITE_PIECES = 1024

/**
 * Messages between the writer and the child's eyes. A parcel stays here while it is in the pipe, since the pipe dies
 * with the child, and leaves only once it has been read or dropped. The queue has no timers: it moves when told to.
 */
export class Queue {
  readonly parcels = new ParcelList()
  /** Not yet written, and written but not known to be read. */
  waitingBytes = 0
  pipeBytes = 0
  /** How many parcels have someone waiting for them. */
  awaited = 0
  /** The present run's input has been ended. */
  closed = false
  private input: ChildInput | undefined
  private unwritten: Parcel | undefined
  private barrier: Parcel | undefined

  constructor(private readonly account: Account<StdinDropReason>) {}

  push(parcel: Parcel): void {
    this.add(parcel)
    this.unwritten ??= parcel
  }

  /** Only before anything has been written to the run. */
  pushFirst(parcel: Parcel): void {
    this.add(parcel, this.parcels.first)
    this.unwritten = parcel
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
    const reports: [Parcel, number][] = []
    while (read > 0) {
      const parcel = this.parcels.first as Parcel
      const { ends, readMessages } = parcel
      const taken = Math.min(read, parcel.writtenBytes - parcel.readBytes)
      read -= taken
      parcel.readBytes += taken
      if (parcel.readBytes === parcel.bytes.length) parcel.readMessages = ends.length
      else while ((ends[parcel.readMessages] as number) <= parcel.readBytes) parcel.readMessages++
      const count = parcel.readMessages - readMessages
      if (count > 0) this.account.deliver(count, parcel.acceptedAt)
      if (count > 0 && parcel.handling.receipt) reports.push([parcel, count])
      if (parcel.pending === 0) this.remove(parcel)
    }
    // A receipt may send more, so receipts wait until the books are straight.
    for (const [parcel, count] of reports) parcel.handling.receipt?.delivered(count)
  }

  /** Lets what is behind `barrier` be written, now or when its turn comes. */
  release(barrier: Parcel | undefined = this.barrier): void {
    if (barrier) barrier.handling = { ...barrier.handling, barrier: false }
    if (barrier === this.barrier) this.barrier = undefined
  }

  /** Takes a parcel back if none of it has been written. */
  withdraw(parcel: Parcel): boolean {
    if (!parcel.queued || parcel.writtenBytes > 0) return false
    this.drop([parcel], 'cancelled')
    return true
  }

  /** The run is over. Each message that it had not wholly read goes back to its start, ready for the next. */
  detach(): void {
    this.settle()
    const forThisRun: Parcel[] = []
    let pastClose = this.closed
    for (const parcel of this.parcels) {
      const start = startOf(parcel, parcel.readMessages)
      if (parcel.handling.closes || (parcel.handling.once && (!pastClose || parcel.writtenBytes > 0))) {
        forThisRun.push(parcel)
      }
      pastClose ||= parcel.handling.closes === true
      this.waitingBytes += parcel.writtenBytes - start
      parcel.writtenBytes = start
      parcel.readBytes = start
    }
    this.input = undefined
    this.barrier = undefined
    this.pipeBytes = 0
    this.unwritten = this.parcels.first
    this.drop(forThisRun, 'exited')
  }

  /** Only for parcels with no bytes in the pipe. */
  drop(parcels: Parcel[], reason: StdinDropReason): void {
    for (const parcel of parcels) {
      this.waitingBytes -= parcel.bytes.length - parcel.writtenBytes
      this.account.drop(parcel.pending, reason)
      this.remove(parcel)
    }
    for (const parcel of parcels) {
      parcel.handling.reached?.(false)
      parcel.handling.receipt?.dropped(sliceMessages(parcel, parcel.readMessages), reason)
    }
  }

  private add(parcel: Parcel, next?: Parcel): void {
    this.parcels.insert(parcel, next)
    this.waitingBytes += parcel.bytes.length
    if (parcel.handling.awaited) this.awaited++
  }

  private remove(parcel: Parcel): void {
    if (this.unwritten === parcel) this.unwritten = parcel.next
    if (parcel.handling.awaited) this.awaited--
    this.parcels.remove(parcel)
  }

  /** A pipe that broke after it had taken everything is no reason to fail a flush, so `broken` is not asked. */
  private passMarker(input: ChildInput, marker: Parcel): void {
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
    for (let parcel = this.unwritten; parcel && parcel.bytes.length > 0; parcel = parcel.next) {
      chunks.push(parcel.writtenBytes > 0 ? parcel.bytes.subarray(parcel.writtenBytes) : parcel.bytes)
      offered += parcel.bytes.length - parcel.writtenBytes
      if (parcel.handling.barrier || offered >= WRITE_BYTES || chunks.length === WRITE_PIECES) break
    }
    const taken = input.write(chunks, offered)
    this.waitingBytes -= taken
    this.pipeBytes += taken
    for (let left = taken; left > 0; ) {
      const parcel = this.unwritten as Parcel
      const part = Math.min(left, parcel.bytes.length - parcel.writtenBytes)
      parcel.writtenBytes += part
      left -= part
      if (parcel.writtenBytes < parcel.bytes.length) break
      if (parcel.handling.barrier) this.barrier = parcel
      this.unwritten = parcel.next
    }
    return taken === offered
  }
}
