import type { StateEvent, StreamName } from '../core/wire.js'
import { sliceMessages } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'

export type Streams = Readonly<Record<StreamName, boolean>>

/** How many lines each stream had before an entry, so that the lines between two places need no walk. */
export interface Position {
  seq: number
  stdoutBefore: number
  stderrBefore: number
}

/** The lines of one read. The first has `seq`, and the rest follow. */
export interface Batch extends Lines, Position {
  type: 'lines'
  time: number
  stream: StreamName
  replica?: number | undefined
  /** Only in the log of a pool across gateways. */
  node?: string | undefined
}

export interface StateEntry extends Position {
  type: 'state'
  event: StateEvent
}

export type Entry = Batch | StateEntry

/** Roughly what the objects around the bytes take. Without it, a million one-byte reads would outgrow any bound. */
const ENTRY_OVERHEAD = 256
export const LINE_OVERHEAD = 4

export function costOf(entry: Entry): number {
  if (entry.type === 'state') return ENTRY_OVERHEAD
  let cost = ENTRY_OVERHEAD + entry.bytes.length + entry.ends.length * LINE_OVERHEAD
  if (entry.originals) for (const original of entry.originals.values()) cost += original.length + ENTRY_OVERHEAD / 2
  return cost
}

export function lastSeqOf(entry: Entry): number {
  return entry.type === 'state' ? entry.seq : entry.seq + entry.ends.length - 1
}

export function sliceBatch(batch: Batch, from: number, to: number = batch.ends.length): Batch {
  if (from === 0 && to === batch.ends.length) return batch
  const originals = [...(batch.originals ?? [])].filter(([index]) => index >= from && index < to)
  return {
    ...batch,
    ...sliceMessages(batch, from, to),
    originals: originals.length > 0 ? new Map(originals.map(([index, bytes]) => [index - from, bytes])) : undefined,
    seq: batch.seq + from,
    stdoutBefore: batch.stdoutBefore + (batch.stream === 'stdout' ? from : 0),
    stderrBefore: batch.stderrBefore + (batch.stream === 'stderr' ? from : 0),
  }
}
