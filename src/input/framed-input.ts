import { LF } from '../lines/codec.js'
import { headerFor } from '../lines/content-length.js'
import { startOf } from '../lines/messages.js'
import type { ChildInput, Reader } from '../os/subprocess.js'
import { Fifo } from '../util/fifo.js'
import type { InputBatch } from './batch.js'

/** One message's sizes: in its batch, in the pipe, and how much of the latter has been written. */
interface Framed {
  queued: number
  size: number
  written: number
}

/**
 * `framing: content-length`: a pipe that gives each message a header in place of its LF. The queue, storage and dead
 * letters so hold plain messages, and all counts of bytes here are in their terms.
 */
export class FramedInput implements ChildInput {
  /** The messages that are not known to be read. */
  private readonly inPipe = new Fifo<Framed>()
  private unfinished: Framed | undefined

  /** `unwritten` gives the batch at which a write begins, since bytes alone do not say where a message ends. */
  constructor(
    private readonly pipe: ChildInput,
    private readonly unwritten: () => InputBatch | undefined,
  ) {}

  get broken(): boolean {
    return this.pipe.broken
  }

  get reader(): Reader | undefined {
    return this.pipe.reader
  }

  write(_chunks: Buffer[], length: number): number {
    let taken = 0
    for (let batch = this.unwritten(); batch && taken < length; batch = batch.next) {
      for (let index = firstUnwritten(batch); index < batch.to && taken < length; index++) {
        const { counted, isWhole } = this.writeMessage(batch.bytes.subarray(startOf(batch, index), batch.ends[index]))
        taken += counted
        if (!isWhole) return taken
      }
    }
    return taken
  }

  unread(): number {
    let left = this.pipe.unread()
    let unread = 0
    let index = this.inPipe.length
    while (left > 0 && index > 0) {
      const message = this.inPipe.at(--index) as Framed
      const part = Math.min(left, message.written)
      unread += countOf(message, message.written) - countOf(message, message.written - part)
      left -= part
    }
    for (; index > 0 && this.inPipe.at(0) !== this.unfinished; index--) this.inPipe.shift()
    return unread
  }

  close(): void {
    this.pipe.close()
  }

  awaitEmpty(): void {
    this.pipe.awaitEmpty?.()
  }

  /** A write to itself makes a tiny message all or nothing, which matters where a part would count as no bytes. */
  private writeMessage(message: Buffer): { counted: number; isWhole: boolean } {
    const body = message.at(-1) === LF ? message.subarray(0, -1) : message
    const header = headerFor(body.length)
    const framed = this.unfinished ?? { queued: message.length, size: header.length + body.length, written: 0 }
    const before = framed.written
    const rest = [header.subarray(before), body.subarray(Math.max(0, before - header.length))]
    framed.written += this.pipe.write(rest, framed.size - before)
    const isWhole = framed.written === framed.size
    if (before === 0 && framed.written > 0) this.inPipe.push(framed)
    this.unfinished = isWhole || framed.written === 0 ? undefined : framed
    return { counted: countOf(framed, framed.written) - countOf(framed, before), isWhole }
  }
}

/** A message counts as begun with the first byte of its header, and as whole only with the last of its body. */
function countOf({ queued, size }: Framed, bytes: number): number {
  return bytes === size ? queued : Math.min(bytes, queued - 1)
}

function firstUnwritten({ ends, read, writtenBytes }: InputBatch): number {
  let index = read
  while ((ends[index] as number) <= writtenBytes) index++
  return index
}
