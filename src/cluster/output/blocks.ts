import { isDeepStrictEqual } from 'node:util'
import { headers, type MsgHdrs } from '@nats-io/transport-node'
import { Type } from '@sinclair/typebox'
import { TypeCompiler } from '@sinclair/typebox/compiler'
import type { StateEvent } from '../../core/wire.js'
import { type Entry, lastSeqOf, type Position, sliceBatch } from '../../output/entry.js'
import type { History } from '../../output/history.js'
import { Arena } from '../../util/arena.js'
import { asBuffer, encodeFrame, type Frame, FrameReader, messagesIn } from '../nats/frames.js'
import { FORMAT } from '../nats/names.js'

/** Entries that follow each other in a log, stored together. */
export interface Block {
  start: Position
  entries: Entry[]
}

/** What the headers of one message say. A block that is too large for one travels in pieces. */
export interface Label {
  start: Position
  end: Position
  piece: number
  pieces: number
}

const STATE_HEAD = TypeCompiler.Compile(
  Type.Object({
    state: Type.Object({ state: Type.String() }),
    replicaState: Type.Optional(Type.Union([Type.Literal('exited'), Type.Literal('failed')])),
  }),
)
const LINES_HEAD = TypeCompiler.Compile(
  Type.Object({
    stream: Type.Union([Type.Literal('stdout'), Type.Literal('stderr')]),
    kind: Type.Union([Type.Literal('whole'), Type.Literal('partial'), Type.Literal('binary')]),
    time: Type.Integer({ minimum: 0, maximum: 8e15 }),
    count: Type.Integer({ minimum: 1 }),
    originals: Type.Optional(Type.Array(Type.Tuple([Type.Integer(), Type.String()]))),
    replica: Type.Optional(Type.Integer({ minimum: 0 })),
  }),
)

export function encodeEntry(entry: Entry): Buffer[] {
  if (entry.type === 'state') {
    const { type, seq, ...state } = entry.event
    // A gateway that knows no replicas would take the end of one for the end of the process, and close its raw streams.
    const isReplicaEnd = state.replica !== undefined && (state.state === 'exited' || state.state === 'failed')
    return encodeFrame(isReplicaEnd ? { state: { ...state, state: 'stopped' }, replicaState: state.state } : { state })
  }
  const { stream, kind, time, ends, bytes, replica } = entry
  const originals = entry.originals && [...entry.originals].map(([index, exact]) => [index, exact.toString('base64')])
  return encodeFrame({ stream, kind, time, count: ends.length, originals, replica }, bytes)
}

export function startOfEntry({ seq, stdoutBefore, stderrBefore }: Position): Position {
  return { seq, stdoutBefore, stderrBefore }
}

export function endOfEntry(entry: Entry): Position {
  const end = { ...startOfEntry(entry), seq: lastSeqOf(entry) + 1 }
  if (entry.type === 'lines') end[`${entry.stream}Before`] += entry.ends.length
  return end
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
    let position = start
    const entries = new FrameReader().push(bytes).map((frame) => {
      const entry = decodeEntry(frame, position)
      position = endOfEntry(entry)
      return entry
    })
    if (!isDeepStrictEqual(position, end)) throw new Error('a block does not hold the events that its headers say')
    return { start, entries }
  }
}

/** Adds what a history lacks of an entry that begins no later than its end. Returns whether that was anything. */
export function append(history: History, entry: Entry): boolean {
  if (lastSeqOf(entry) <= history.newestSeq) return false
  if (entry.type === 'state') history.addState(entry.event)
  else history.addLines(entry.stream, sliceBatch(entry, history.newestSeq + 1 - entry.seq), entry.time, entry.replica)
  return true
}

function decodeEntry({ head, body }: Frame, position: Position): Entry {
  if (STATE_HEAD.Check(head)) {
    if ('type' in head.state || 'seq' in head.state) throw new Error('a block holds a state with a type or a seq')
    const event = { type: 'state', seq: position.seq, ...head.state } as StateEvent
    if (head.replicaState) event.state = head.replicaState
    return { type: 'state', ...position, event }
  }
  if (!LINES_HEAD.Check(head)) throw new Error('a block holds an entry that is neither lines nor a state')
  const { stream, kind, time, count, replica } = head
  const originals =
    head.originals && new Map(head.originals.map(([index, text]) => [index, Buffer.from(text, 'base64')]))
  return { type: 'lines', ...position, ...messagesIn(body, count), stream, kind, time, originals, replica }
}
