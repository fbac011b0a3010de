import type { Batch } from './entry.js'
import { headerSize, writeTextHeader } from './websocket-frames.js'
import type { Allocate } from './write-buffers.js'

/** What surrounds each JSON event on one kind of connection. */
export interface Wrapping {
  /** `position` is where a reader stands once it has the event. */
  before(epoch: string, position: string): string
  after: string
  /** Each event is a WebSocket frame. */
  isFrame?: true
}

const ESCAPES = Array.from({ length: 0x60 }, (_, byte) => {
  const escaped = JSON.stringify(String.fromCharCode(byte)).slice(1, -1)
  return escaped.length > 1 ? Buffer.from(escaped) : undefined
})
const LONGEST_ESCAPE = 6
const LONGEST_HEADER = 10
/** Stands for the seq while the part before the text is put together. */
const SEQ = '\0'
const NINE = 0x39
const SCRATCH_BYTES = 4 * 1024 * 1024

let scratch: Buffer | undefined

/** The events of whole, valid lines, written as bytes: through strings, this took most of a flood's time. */
export function lineEvents(
  batch: Batch,
  fields: string,
  epoch: string,
  wrapping: Wrapping,
  allocate: Allocate,
): Buffer {
  const { bytes, ends } = batch
  const parts = `${wrapping.before(epoch, SEQ)}{"type":"line","seq":${SEQ},${fields},"text":"`.split(SEQ)
  const tail = Buffer.from(`"}${wrapping.after}`)
  const longestHead = parts.join(String(batch.seq + ends.length)).length
  const room = longestHead + bytes.length * LONGEST_ESCAPE + ends.length * (LONGEST_HEADER + longestHead + tail.length)
  scratch ??= Buffer.allocUnsafeSlow(SCRATCH_BYTES)
  const out = room <= SCRATCH_BYTES ? scratch : Buffer.allocUnsafeSlow(room)
  const [source, target] = [viewOf(bytes), viewOf(out)]
  // The next event's head is kept at the front of `out`, where its seq is counted up in place.
  let head = writeHead(out, parts, batch.seq)
  let at = longestHead
  for (let index = 0, start = 0; index < ends.length; start = ends[index++] as number) {
    const end = (ends[index] as number) - 1
    const first = at + (wrapping.isFrame ? headerSize(head.length + end - start + tail.length) : 0)
    out.copyWithin(first, 0, head.length)
    let next = copyEscaped(source, start, end, target, first + head.length)
    for (let byte = 0; byte < tail.length; byte++) out[next++] = tail[byte] as number
    if (wrapping.isFrame) {
      // Escapes may have made it long enough for a larger header.
      const shift = at + headerSize(next - first) - first
      if (shift > 0) out.copyWithin(first + shift, first, next)
      writeTextHeader(out, at, next - first)
      next += shift
    }
    at = next
    if (!countUp(out, head)) head = writeHead(out, parts, batch.seq + index + 1)
  }
  const events = allocate(at - longestHead)
  out.copy(events, 0, longestHead, at)
  return events
}

interface Head {
  length: number
  digits: number
  /** Where each copy of the seq ends. */
  seqEnds: number[]
}

function writeHead(out: Buffer, parts: string[], seq: number): Head {
  const text = String(seq)
  const seqEnds = parts.slice(1).map((_, index) => parts.slice(0, index + 1).join(text).length + text.length)
  return { length: out.write(parts.join(text), 'latin1'), digits: text.length, seqEnds }
}

/** Returns false if the seq needs another digit. */
function countUp(out: Buffer, { digits, seqEnds }: Head): boolean {
  for (let copy = 0; copy < seqEnds.length; copy++) {
    const end = seqEnds[copy] as number
    let at = end - 1
    for (; out[at] === NINE; at--) out[at] = NINE - 9
    if (at < end - digits) return false
    out[at] = (out[at] as number) + 1
  }
  return true
}

/** Gives where the copy ends. Four bytes go at once unless one of them is a control, a quote or a backslash. */
function copyEscaped(source: DataView, start: number, end: number, target: DataView, to: number): number {
  let at = to
  for (let from = start; from < end; ) {
    if (from + 4 <= end) {
      const word = source.getInt32(from, true)
      // Each subtraction borrows from the top bit of a byte that is below 0x20, or that the XOR has made 0.
      const borrows = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)
      if ((borrows & ~word & 0x80808080) === 0) {
        target.setInt32(at, word, true)
        from += 4
        at += 4
        continue
      }
    }
    const byte = source.getUint8(from++)
    const escaped = byte < ESCAPES.length ? ESCAPES[byte] : undefined
    if (!escaped) target.setUint8(at++, byte)
    else for (let index = 0; index < escaped.length; index++) target.setUint8(at++, escaped[index] as number)
  }
  return at
}

function viewOf({ buffer, byteOffset, length }: Buffer): DataView {
  return new DataView(buffer, byteOffset, length)
}
