import type { Messages } from '../lines/messages.js'
import type { Allocate } from './write-buffers.js'

const FINAL_TEXT = 0x81
const FINAL_BINARY = 0x82
/** From this mean length on, a view for each line costs less than moving the line twice. */
const LONG_LINE = 1024

/** One unmasked WebSocket frame for each line, without its LF. Binary messages have none to remove. */
export function frames({ bytes, ends }: Messages, binary = false, allocate: Allocate = Buffer.allocUnsafe): Buffer {
  const ending = binary ? 0 : 1
  let size = 0
  for (let index = 0, start = 0; index < ends.length; start = ends[index++] as number) {
    const length = (ends[index] as number) - start - ending
    size += length + headerSize(length)
  }
  // Short lines are copied once to the far end, then moved forward one by one: copyWithin makes no view for each.
  const areLong = bytes.length >= ends.length * LONG_LINE
  const offset = size + ending - bytes.length
  const out = allocate(size + ending)
  if (!areLong) out.set(bytes, offset)
  for (let index = 0, start = 0, at = 0; index < ends.length; start = ends[index++] as number) {
    const length = (ends[index] as number) - start - ending
    const first = writeTextHeader(out, at, length)
    if (binary) out[at] = FINAL_BINARY
    if (areLong) bytes.copy(out, first, start, start + length)
    else out.copyWithin(first, offset + start, offset + start + length)
    at = first + length
  }
  return out.subarray(0, size)
}

export function headerSize(length: number): number {
  return length < 126 ? 2 : length < 65536 ? 4 : 10
}

/** Gives where the payload begins. */
export function writeTextHeader(out: Buffer, at: number, length: number): number {
  out[at] = FINAL_TEXT
  if (length < 126) {
    out[at + 1] = length
    return at + 2
  }
  if (length < 65536) {
    out[at + 1] = 126
    out[at + 2] = length >> 8
    out[at + 3] = length
    return at + 4
  }
  out[at + 1] = 127
  return out.writeUInt32BE(length, out.writeUInt32BE(0, at + 2))
}
