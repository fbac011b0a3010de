// Entries as the bytes that are stored. JetStream's format 1 and storage format 1 both fix this encoding.

import { Type } from '@sinclair/typebox'
import { TypeCompiler } from '@sinclair/typebox/compiler'
import { hasEnded } from '../core/run-end.js'
import type { StateEvent } from '../core/wire.js'
import { encodeFrame, type Frame, FrameReader, messagesIn } from '../lines/frames.js'
import { type Batch, type Entry, lastSeqOf, type Position, sliceBatch } from './entry.js'
import type { History } from './history.js'

/** Entries that follow each other in a log, stored together. */
export interface Block {
  start: Position
  end: Position
  entries: Entry[]
}

export interface EncodedBlock {
  start: Position
  end: Position
  chunks: Buffer[]
}

/** Room for the head of a frame of lines. */
const HEAD_BYTES = 320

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
    node: Type.Optional(Type.String({ pattern: '^[\\w.-]+$' })),
  }),
)

/** From `seq` on: as many entries as fit `most` bytes, or one line that does not. With `node`, each names it. */
export function encodeBlock(history: History, seq: number, most: number, node?: string): EncodedBlock {
  const whole = history.entryAt(seq)
  const first = whole.type === 'lines' ? fitting(sliceBatch(whole, seq - whole.seq), most) : whole
  const chunks: Buffer[] = []
  let end = startOfEntry(first)
  let size = 0
  for (
    let entry: Entry | undefined = first;
    entry;
    entry = end.seq > history.newestSeq ? undefined : history.entryAt(end.seq)
  ) {
    if (entry !== first && entry.seq < end.seq) break
    const frame = encodeEntry(entry, node)
    for (const { length } of frame) size += length
    if (size > most && entry !== first) break
    chunks.push(...frame)
    end = endOfEntry(entry)
  }
  return { start: startOfEntry(first), end, chunks }
}

/** Throws at bytes that are malformed. The caller checks `end`, which shows whether some are missing. */
export function decodeBlock(bytes: Buffer, start: Position): Block {
  let end = start
  const entries = new FrameReader().push(bytes).map((frame) => {
    const entry = decodeEntry(frame, end)
    end = endOfEntry(entry)
    return entry
  })
  return { start, end, entries }
}

export function encodeEntry(entry: Entry, node?: string): Buffer[] {
  if (entry.type === 'state') {
    const { type, seq, ...state } = node ? { ...entry.event, node } : entry.event
    // A gateway that knows no replicas would take the end of one for the end of the process, and close its raw streams.
    const isReplicaEnd = state.replica !== undefined && hasEnded(state.state)
    return encodeFrame(isReplicaEnd ? { state: { ...state, state: 'stopped' }, replicaState: state.state } : { state })
  }
  const { stream, kind, time, ends, bytes, replica } = entry
  const originals = entry.originals && [...entry.originals].map(([index, exact]) => [index, exact.toString('base64')])
  return encodeFrame({ stream, kind, time, count: ends.length, originals, replica, node }, bytes)
}

function startOfEntry({ seq, stdoutBefore, stderrBefore }: Position): Position {
  return { seq, stdoutBefore, stderrBefore }
}

export function endOfEntry(entry: Entry): Position {
  const end = { ...startOfEntry(entry), seq: lastSeqOf(entry) + 1 }
  if (entry.type === 'lines') end[`${entry.stream}Before`] += entry.ends.length
  return end
}

/** Adds what a history lacks of an entry that begins no later than its end. Returns whether that was anything. */
export function append(history: History, entry: Entry): boolean {
  if (lastSeqOf(entry) <= history.newestSeq) return false
  if (entry.type === 'state') history.addState(entry.event)
  else
    history.addLines(
      entry.stream,
      sliceBatch(entry, history.newestSeq + 1 - entry.seq),
      entry.time,
      entry.replica,
      entry.node,
    )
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
  const { stream, kind, time, count, replica, node } = head
  const originals =
    head.originals && new Map(head.originals.map(([index, text]) => [index, Buffer.from(text, 'base64')]))
  return { type: 'lines', ...position, ...messagesIn(body, count), stream, kind, time, originals, replica, node }
}

/** The first lines of a batch that fit one block together with their frame's head; at least one. */
function fitting(batch: Batch, most: number): Batch {
  let count = batch.ends.length
  while (count > 1 && (batch.ends[count - 1] as number) > most - HEAD_BYTES) count--
  return sliceBatch(batch, 0, count)
}
