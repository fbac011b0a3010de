import type { FlushMode, FlushReason } from '../core/wire.js'
import { LF } from '../lines/codec.js'
import { GrowingBuffer } from '../lines/growing-buffer.js'
import { finishedLines, oneMessage } from '../lines/messages.js'
import { InputBatch } from './batch.js'

export interface WriterTarget {
  /** A message has come to exist: it was sent whole, its line was finished, or it is a tail being handed on. */
  accepted(batch: InputBatch): void
  handOn(batches: InputBatch[], reason: FlushReason): void
}

/**
 * The buffered writer before a child's stdin. Whole lines and the unfinished one are held apart, so that a message
 * can go ahead of the unfinished line, and the mode is only a policy on when to let go. It does no I/O and cannot fail.
 */
export class Writer {
  private whole: InputBatch[] = []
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

  /** Valid until the next write. */
  get unfinishedLine(): Buffer {
    return this.tail.bytes
  }

  set unfinishedLine(bytes: Buffer) {
    this.tail.reset(bytes)
  }

  get heldBatches(): readonly InputBatch[] {
    return this.whole
  }

  /** Takes whole messages. They never push out the unfinished line, or the next message would be glued to it. */
  send(batch: InputBatch): void {
    this.hold(batch)
    if (this.currentMode === 'line') this.handOnWhole('newline')
    else if (batch.handling.awaited) this.handOnWhole('explicit')
    else if (this.heldBytes >= this.capacity) this.handOnWhole('capacity')
  }

  /** Takes bytes as they are. */
  write(bytes: Buffer): void {
    const end = bytes.lastIndexOf(LF) + 1
    if (end > 0) {
      this.hold(new InputBatch(finishedLines(Buffer.concat([this.tail.bytes, bytes.subarray(0, end)]))))
      this.tail.reset()
    }
    this.tail.append(bytes.subarray(end))
    if (this.currentMode === 'line') this.handOnWhole('newline')
    if (this.heldBytes >= this.capacity) this.flush('capacity')
  }

  /** Hands on everything, and returns how many bytes that was. */
  flush(reason: FlushReason): number {
    const bytes = this.heldBytes
    if (this.tail.length > 0) this.hold(new InputBatch(oneMessage(Buffer.from(this.tail.bytes))))
    this.tail.reset()
    this.handOnWhole(reason)
    return bytes
  }

  handOnWhole(reason: FlushReason): void {
    if (this.whole.length === 0) return
    const batches = this.whole
    this.whole = []
    this.wholeBytes = 0
    this.target.handOn(batches, reason)
  }

  private hold(batch: InputBatch): void {
    this.target.accepted(batch)
    this.whole.push(batch)
    this.wholeBytes += batch.bytes.length
  }
}
