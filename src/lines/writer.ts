import type { FlushMode, FlushReason } from '../wire.js'
import { LF } from './codec.js'
import { GrowingBuffer } from './growing-buffer.js'
import { finishedLines, oneMessage } from './messages.js'
import { Parcel } from './parcel.js'

export interface WriterTarget {
  /** A message has come to exist: it was sent whole, its line was finished, or it is a tail being handed on. */
  accepted(parcel: Parcel): void
  handOn(parcels: Parcel[], reason: FlushReason): void
}

/**
 * The buffered writer before a child's stdin. Whole lines and the unfinished one are held apart, so that a message
 * can go ahead of the unfinished line, and the mode is only a policy on when to let go. It does no I/O and cannot fail.
 */
export class Writer {
  private whole: Parcel[] = []
  private wholeBytes = 0
  private readonly tail = new GrowingBuffer()

  constructor(
    private readonly target: WriterTarget,
    private currentMode: FlushMode,
    public capacity: number,
  ) {}

  get mode(): FlushMode {
    return this.currentMode
  }

  set mode(mode: FlushMode) {
    this.currentMode = mode
    if (mode === 'line') this.handOnWhole('newline')
  }

  get heldBytes(): number {
    return this.wholeBytes + this.tail.length
  }

  get heldParcels(): readonly Parcel[] {
    return this.whole
  }

  /** Takes whole messages. They never push out the unfinished line, or the next message would be glued to it. */
  send(parcel: Parcel): void {
    this.hold(parcel)
    if (this.currentMode === 'line') this.handOnWhole('newline')
    else if (parcel.handling.awaited) this.handOnWhole('explicit')
    else if (this.heldBytes >= this.capacity) this.handOnWhole('capacity')
  }

  /** Takes bytes as they are. */
  write(bytes: Buffer): void {
    const end = bytes.lastIndexOf(LF) + 1
    if (end > 0) {
      this.hold(new Parcel(finishedLines(Buffer.concat([this.tail.bytes, bytes.subarray(0, end)]))))
      this.tail.reset()
    }
    this.tail.append(bytes.subarray(end))
    if (this.currentMode === 'line') this.handOnWhole('newline')
    if (this.heldBytes >= this.capacity) this.flush('capacity')
  }

  /** Hands on everything, and returns how many bytes that was. */
  flush(reason: FlushReason): number {
    const bytes = this.heldBytes
    if (this.tail.length > 0) this.hold(new Parcel(oneMessage(Buffer.from(this.tail.bytes))))
    this.tail.reset()
    this.handOnWhole(reason)
    return bytes
  }

  handOnWhole(reason: FlushReason): void {
    if (this.whole.length === 0) return
    const parcels = this.whole
    this.whole = []
    this.wholeBytes = 0
    this.target.handOn(parcels, reason)
  }

  private hold(parcel: Parcel): void {
    this.target.accepted(parcel)
    this.whole.push(parcel)
    this.wholeBytes += parcel.bytes.length
  }
}
