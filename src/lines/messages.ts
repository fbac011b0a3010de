import { Offsets } from '../util/offsets.js'
import { CR, LF } from './codec.js'

/**
 * Lines or messages side by side in one buffer. It is the unit of work in both directions. A message that holds a
 * newline is alone in it.
 */
export interface Messages {
  bytes: Buffer
  /** Where each one ends, after its LF if it has one. */
  ends: ArrayLike<number>
}

export const NEWLINE: Buffer = Buffer.of(LF)
export const NO_MESSAGES: Messages = { bytes: Buffer.alloc(0), ends: [] }

export function startOf({ ends }: Messages, index: number): number {
  return index === 0 ? 0 : (ends[index - 1] as number)
}

/** One line, without its LF. */
export function lineAt(messages: Messages, index: number): Buffer {
  return messages.bytes.subarray(startOf(messages, index), (messages.ends[index] as number) - 1)
}

export function sliceMessages(messages: Messages, from: number, to: number = messages.ends.length): Messages {
  if (from === 0 && to === messages.ends.length) return messages
  const start = startOf(messages, from)
  const ends = to - from > 16 ? new Uint32Array(to - from) : new Array<number>(to - from)
  for (let index = from; index < to; index++) ends[index - from] = (messages.ends[index] as number) - start
  return { bytes: messages.bytes.subarray(start, startOf(messages, to)), ends }
}

/** The bytes as one message, with nothing added. */
export function oneMessage(bytes: Buffer): Messages {
  return bytes.length === 0 ? NO_MESSAGES : { bytes, ends: [bytes.length] }
}

/** One message for each line; only one that is alone may contain an LF. */
export function joinLines(lines: Buffer[]): Messages {
  const bytes = Buffer.allocUnsafe(lines.reduce((sum, line) => sum + line.length + 1, 0))
  let at = 0
  const ends = lines.map((line) => {
    bytes.set(line, at)
    at += line.length
    bytes[at++] = LF
    return at
  })
  return { bytes, ends }
}

/** Where the line that starts here has its LF, or else where the bytes end. */
export function endOfLine(bytes: Buffer, start: number): number {
  // A native search costs more than a look at a few bytes, which tells where there are millions of tiny lines.
  const near = Math.min(start + 8, bytes.length)
  for (let at = start; at < near; at++) if (bytes[at] === LF) return at
  const found = bytes.indexOf(LF, near)
  return found < 0 ? bytes.length : found
}

/** One message for each LF in `bytes`, which must end with one. */
export function finishedLines(bytes: Buffer): Messages {
  const ends = new Offsets()
  for (let end = 0; end < bytes.length; ends.push(end)) end = endOfLine(bytes, end) + 1
  return { bytes, ends: ends.compact() }
}

/** One message for each line of a text: CRLF ends a line like LF, the last needs neither, and no text is one line. */
export function textLines(text: Buffer): Messages {
  const bytes = text.includes(CR) ? withPlainNewlines(text) : text
  return finishedLines(bytes[bytes.length - 1] === LF ? bytes : Buffer.concat([bytes, NEWLINE]))
}

function withPlainNewlines(text: Buffer): Buffer {
  const plain = Buffer.allocUnsafe(text.length)
  let length = 0
  for (let at = 0; at < text.length; at++) {
    if (text[at] !== CR || text[at + 1] !== LF) plain[length++] = text[at] as number
  }
  return plain.subarray(0, length)
}
