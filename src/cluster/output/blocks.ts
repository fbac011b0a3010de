import { isDeepStrictEqual } from 'node:util'
import { headers, type MsgHdrs } from '@nats-io/transport-node'
import { asBuffer } from '../../lines/frames.js'
import { type Block, decodeBlock } from '../../output/blocks.js'
import type { Position } from '../../output/entry.js'
import { Arena } from '../../util/arena.js'
import type { Connection } from '../nats/connection.js'
import { FORMAT } from '../nats/names.js'

/** What the headers of one message say. A block that is too large for one travels in pieces. */
export interface Label {
  start: Position
  end: Position
  piece: number
  pieces: number
}

/** A message that is larger than its stream is acknowledged, and empties the stream. */
export function pieceBytesFor(connection: Connection): number {
  return Math.min(connection.largestPayload, Math.floor(connection.config.retention.size / 4))
}

export function piecesOf(chunks: Buffer[], pieceBytes: number): Buffer[] {
  const bytes = Buffer.concat(chunks)
  const length = Math.ceil(bytes.length / pieceBytes)
  return Array.from({ length }, (_, index) => bytes.subarray(index * pieceBytes, (index + 1) * pieceBytes))
}

export function headersOf({ start, end, piece, pieces }: Label): MsgHdrs {
  const text = ({ seq, stdoutBefore, stderrBefore }: Position): string => `${seq} ${stdoutBefore} ${stderrBefore}`
  const all = headers()
  all.set('Linegate-Format', String(FORMAT))
  all.set('Linegate-Start', text(start))
  all.set('Linegate-End', text(end))
  all.set('Linegate-Piece', `${piece} ${pieces}`)
  return all
}

/** Throws at a message that this release cannot read. */
export function labelOf(all: MsgHdrs | undefined): Label {
  const format = all?.get('Linegate-Format') || 'none'
  if (format !== String(FORMAT)) throw new Error(`it has format ${format}, and this release reads ${FORMAT}`)
  const text = ['Start', 'End', 'Piece'].map((name) => all?.get(`Linegate-${name}`)).join(' ')
  if (!/^\d{1,15}( \d{1,15}){7}$/.test(text)) throw new Error('its headers are malformed')
  const numbers = text.split(' ').map(Number)
  const at = (index: number): number => numbers[index] as number
  const position = (first: number): Position => ({
    seq: at(first),
    stdoutBefore: at(first + 1),
    stderrBefore: at(first + 2),
  })
  if (at(6) < 1 || at(6) > at(7) || at(0) < 1) throw new Error('its headers are malformed')
  return { start: position(0), end: position(3), piece: at(6), pieces: at(7) }
}

/** Messages to blocks. A block that has lost a piece is left out, and so shows as a gap. */
export class Assembler {
  private readonly arena = new Arena()
  private pieces: Buffer[] = []
  private seq = 0

  /** Throws at a block that is malformed. */
  add({ start, end, piece, pieces }: Label, data: Uint8Array): Block | undefined {
    if (start.seq !== this.seq) this.pieces = []
    this.seq = start.seq
    if (piece === this.pieces.length + 1) this.pieces.push(asBuffer(data))
    if (this.pieces.length < pieces) return undefined
    const bytes = this.arena.keep(pieces === 1 ? (this.pieces[0] as Buffer) : Buffer.concat(this.pieces))
    this.pieces = []
    const block = decodeBlock(bytes, start)
    if (!isDeepStrictEqual(block.end, end)) throw new Error('a block does not hold the events that its headers say')
    return block
  }
}
