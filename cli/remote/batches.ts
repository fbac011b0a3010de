import { isUtf8 } from 'node:buffer'
import { TextDecoder } from 'node:util'
import { formatBytes } from '../../client/format.js'
import { LF } from '../../src/lines/codec.js'
import { lineAt, textLines } from '../../src/lines/messages.js'
import { Failure } from './command.js'

const UTF16_MARKS: Record<string, string> = { fffe: 'utf-16le', feff: 'utf-16be' }
/** Far above the gateway's default limits; it is here so that input with no newline cannot use up memory. */
const MAX_LINE_BYTES = 256 * 1024 ** 2

/** Text input as batches of whole UTF-8 lines, each handed on as soon as there is one. */
export async function* lineBatches(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const batch of wholeLines(fromUtf16IfMarked(chunks))) {
    if (!isUtf8(batch)) throw new Failure('The input is not valid UTF-8. Convert it first, for instance with iconv.')
    yield batch
  }
}

/** The same, one line at a time and without its ending. */
export async function* eachLine(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const batch of lineBatches(chunks)) {
    const lines = textLines(batch)
    for (let index = 0; index < lines.ends.length; index++) yield lineAt(lines, index)
  }
}

/** Windows tools save text so. It must be converted before it is cut, since there a newline is two bytes. */
async function* fromUtf16IfMarked(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let decoder: TextDecoder | null | undefined
  for await (const chunk of chunks) {
    if (decoder === undefined) {
      const encoding = UTF16_MARKS[chunk.toString('hex', 0, 2)]
      decoder = encoding ? new TextDecoder(encoding, { fatal: true }) : null
    }
    yield decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk
  }
  // Throws if the input ends inside a character.
  decoder?.decode()
}

async function* wholeLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let unfinished: Buffer[] = []
  let unfinishedBytes = 0
  for await (const chunk of chunks) {
    const end = chunk.lastIndexOf(LF) + 1
    if (end > 0) {
      yield Buffer.concat([...unfinished, chunk.subarray(0, end)])
      unfinished = []
      unfinishedBytes = 0
    }
    unfinished.push(chunk.subarray(end))
    unfinishedBytes += chunk.length - end
    if (unfinishedBytes > MAX_LINE_BYTES) {
      throw new Failure(`The input has a line over ${formatBytes(MAX_LINE_BYTES)}; binary data needs "framing: bytes".`)
    }
  }
  if (unfinishedBytes > 0) yield Buffer.concat(unfinished)
}

export function countLines(batch: Buffer): number {
  let count = batch.at(-1) === LF ? 0 : 1
  for (let at = batch.indexOf(LF); at !== -1; at = batch.indexOf(LF, at + 1)) count++
  return count
}

/** Where to cut between two lines, near the middle; 0 if there is only one. */
export function middleOfLines(batch: Buffer): number {
  const cut = batch.lastIndexOf(LF, batch.length >> 1) + 1 || batch.indexOf(LF) + 1
  return cut < batch.length ? cut : 0
}
