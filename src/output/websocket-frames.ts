import type { Messages } from '../lines/messages.js'

const FINAL_TEXT = 0x81
const FINAL_BINARY = 0x82

/** One unmasked WebSocket frame for each line, without its LF. Binary messages have none to remove. */
export function frames({ bytes, ends }: Messages, binary = false): Buffer {
  const ending = binary ? 0 : 1
  let size = 0
  for (let index = 0, start = 0; index < ends.length; start = ends[index++] as number) {
    const length = (ends[index] as number) - start - ending
    size += length + (length < 126 ? 2 : length < 65536 ? 4 : 10)
  }
  // The text is copied once to the far end, then moved forward line by line: copyWithin makes no view for each.
  const offset = size + ending - bytes.length
  const out = Buffer.allocUnsafe(size + ending)
  out.set(bytes, offset)
  for (let index = 0, start = 0, at = 0; index < ends.length; start = ends[index++] as number) {
    const length = (ends[index] as number) - start - ending
    out[at++] = binary ? FINAL_BINARY : FINAL_TEXT
    if (length < 126) {
      out[at++] = length
    } else if (length < 65536) {
      out[at] = 126
      at = out.writeUInt16BE(length, at + 1)
    } else {
      out[at] = 127
      at = out.writeUInt32BE(length, out.writeUInt32BE(0, at + 1))
    }
    out.copyWithin(at, offset + start, offset + start + length)
    at += length
  }
  return out.subarray(0, size)
}

/** The header of a text frame, one character a byte. */
export function textFrameHeader(length: number): string {
  if (length < 126) return String.fromCharCode(FINAL_TEXT, length)
  if (length < 65536) return String.fromCharCode(FINAL_TEXT, 126, length >> 8, length & 0xff)
  const size = [24, 16, 8, 0].map((shift) => (length >>> shift) & 0xff)
  return String.fromCharCode(FINAL_TEXT, 127, 0, 0, 0, 0, ...size)
}
