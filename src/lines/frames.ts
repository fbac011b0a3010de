import { NO_BYTES } from '../util/bytes.js'
import { LF } from './codec.js'
import { finishedLines, type Messages } from './messages.js'

/** Two lengths, then a head in JSON and a body of bytes. Stored output and links are both made of these. */
export interface Frame {
  head: unknown
  body: Buffer
}

const LENGTHS = 8

/** The body is not copied. */
export function encodeFrame(head: object, body: Buffer = NO_BYTES): Buffer[] {
  const json = JSON.stringify(head)
  const start = Buffer.allocUnsafe(LENGTHS + Buffer.byteLength(json))
  start.writeUInt32BE(start.length - LENGTHS, 0)
  start.writeUInt32BE(body.length, 4)
  start.write(json, LENGTHS)
  return body.length > 0 ? [start, body] : [start]
}

/** Frames out of bytes that are cut anywhere. It throws at a head that is not JSON. */
export class FrameReader {
  private held: Buffer[] = []
  private heldBytes = 0
  private needed = LENGTHS

  push(chunk: Buffer): Frame[] {
    this.held.push(chunk)
    this.heldBytes += chunk.length
    if (this.heldBytes < this.needed) return []
    let bytes = this.held.length === 1 ? chunk : Buffer.concat(this.held)
    const frames: Frame[] = []
    for (;;) {
      this.needed = bytes.length < LENGTHS ? LENGTHS : LENGTHS + bytes.readUInt32BE(0) + bytes.readUInt32BE(4)
      if (bytes.length < this.needed) break
      const bodyAt = LENGTHS + bytes.readUInt32BE(0)
      frames.push({
        head: JSON.parse(bytes.toString('utf8', LENGTHS, bodyAt)),
        body: bytes.subarray(bodyAt, this.needed),
      })
      bytes = bytes.subarray(this.needed)
    }
    this.held = bytes.length > 0 ? [bytes] : []
    this.heldBytes = bytes.length
    return frames
  }
}

/** A body as `count` messages. Only one that is alone may lack its LF, or hold several. */
export function messagesIn(body: Buffer, count: number): Messages {
  if (count === 1 && body.length > 0) return { bytes: body, ends: [body.length] }
  const messages = body.length === 0 || body.at(-1) === LF ? finishedLines(body) : undefined
  if (messages?.ends.length === count) return messages
  throw new Error(`a frame does not hold the ${count} lines that it says`)
}

export function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length)
}
