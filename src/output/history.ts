import { randomUUID } from 'node:crypto'
import type { GapEvent, StateChange, StreamName } from '../core/wire.js'
import { startOf } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import { Fifo } from '../util/fifo.js'
import {
  type Batch,
  costOf,
  type Entry,
  LINE_OVERHEAD,
  lastSeqOf,
  type Position,
  type Streams,
  sliceBatch,
} from './entry.js'
import { gapBetween } from './gaps.js'

/** Where a reader wants to begin. `after` wins over `tail`. */
export interface From {
  after?: number | undefined
  epoch?: string | undefined
  tail?: number | undefined
  streams: Streams
}

/** The newest events of one process, in order and within a bound. It knows nothing of readers. */
export class History {
  newestSeq = 0
  bytes = 0
  private readonly entries = new Fifo<Entry>()
  private readonly lineCounts: Record<StreamName, number> = { stdout: 0, stderr: 0 }
  private newestLineSeq = 0

  constructor(
    public limit: number,
    public epoch: string = randomUUID().slice(-12),
  ) {}

  get oldestSeq(): number {
    return this.entries.at(0)?.seq ?? this.newestSeq + 1
  }

  /** Where the next event will stand. */
  get end(): Position {
    return { seq: this.newestSeq + 1, stdoutBefore: this.lineCounts.stdout, stderrBefore: this.lineCounts.stderr }
  }

  /** For a copy of another log: forgets all that it holds, and goes on from a later place. */
  skipTo({ seq, stdoutBefore, stderrBefore }: Position): void {
    while (this.entries.length > 0) this.entries.shift()
    this.bytes = 0
    this.newestSeq = seq - 1
    this.lineCounts.stdout = stdoutBefore
    this.lineCounts.stderr = stderrBefore
  }

  addLines(
    stream: StreamName,
    { bytes, ends, kind, originals }: Lines,
    time: number,
    replica?: number,
    node?: string,
  ): Batch {
    const { stdout: stdoutBefore, stderr: stderrBefore } = this.lineCounts
    const seq = this.newestSeq + 1
    const batch: Batch = {
      type: 'lines',
      seq,
      stdoutBefore,
      stderrBefore,
      time,
      stream,
      bytes,
      ends,
      kind,
      originals,
      replica,
      node,
    }
    this.add(batch)
    this.lineCounts[stream] += ends.length
    this.newestLineSeq = this.newestSeq
    return batch
  }

  addState(change: StateChange): void {
    const { stdout: stdoutBefore, stderr: stderrBefore } = this.lineCounts
    const seq = this.newestSeq + 1
    this.add({ type: 'state', seq, stdoutBefore, stderrBefore, event: { type: 'state', seq, ...change } })
  }

  /** The last event that has to go next for the rest to fit, or undefined if nothing has to. */
  nextToEvict(): number | undefined {
    const oldest = this.entries.at(0)
    const excess = this.bytes - this.limit
    if (!oldest || excess <= 0 || oldest.seq === this.newestSeq) return undefined
    if (oldest.seq === this.newestLineSeq) {
      // The newest line stays, unless a crash loop has buried it under a thousand states.
      return this.entries.length > 1000 && this.bytes - costOf(oldest) > this.limit ? oldest.seq : undefined
    }
    const isNewest = lastSeqOf(oldest) === this.newestLineSeq
    if (oldest.type === 'state' || (!isNewest && costOf(oldest) <= this.limit / 8)) return lastSeqOf(oldest)
    // A batch that is much of the whole history goes by the line.
    const most = oldest.ends.length - (isNewest ? 1 : 0)
    let count = 1
    while (count < most && startOf(oldest, count) + count * LINE_OVERHEAD < excess) count++
    return oldest.seq + count - 1
  }

  /** `seq` comes from `nextToEvict`. Returns the entry that has gone or changed. */
  evictThrough(seq: number): Entry {
    const oldest = this.entries.at(0) as Entry
    this.bytes -= costOf(oldest)
    if (oldest.type === 'lines' && seq < lastSeqOf(oldest)) {
      const rest = sliceBatch(oldest, seq - oldest.seq + 1)
      this.entries.replaceFirst(rest)
      this.bytes += costOf(rest)
    } else {
      this.entries.shift()
    }
    return oldest
  }

  /** The first event for a reader, and the gap before it if there is one. */
  locate({ after, epoch, tail, streams }: From, otherwise: number): { seq: number; gap?: GapEvent } {
    const oldest = this.oldestSeq
    if (after === undefined) return { seq: tail === undefined ? otherwise : this.startOfTail(tail, streams) }
    if (after > this.newestSeq || (epoch !== undefined && epoch !== this.epoch)) {
      return { seq: oldest, gap: { type: 'gap', reason: 'epoch' } }
    }
    if (after + 1 >= oldest) return { seq: after + 1 }
    return { seq: oldest, gap: gapBetween(after + 1, oldest - 1) }
  }

  /** The entry that holds `seq`. */
  entryAt(seq: number): Entry {
    let low = 0
    let high = this.entries.length - 1
    if ((this.entries.at(high) as Entry).seq <= seq) low = high
    while (low < high) {
      const middle = (low + high + 1) >> 1
      if ((this.entries.at(middle) as Entry).seq <= seq) low = middle
      else high = middle - 1
    }
    return this.entries.at(low) as Entry
  }

  /** How many lines of these streams came before `seq`, which is held here or is the next to come. */
  linesBefore(seq: number, streams: Streams): number {
    if (seq > this.newestSeq) {
      return (streams.stdout ? this.lineCounts.stdout : 0) + (streams.stderr ? this.lineCounts.stderr : 0)
    }
    const entry = this.entryAt(seq)
    const within = entry.type === 'lines' && streams[entry.stream] ? seq - entry.seq : 0
    return (streams.stdout ? entry.stdoutBefore : 0) + (streams.stderr ? entry.stderrBefore : 0) + within
  }

  private add(entry: Entry): void {
    this.entries.push(entry)
    this.bytes += costOf(entry)
    this.newestSeq = lastSeqOf(entry)
  }

  private startOfTail(count: number, streams: Streams): number {
    let seq = this.newestSeq + 1
    for (let index = this.entries.length - 1, wanted = count; index >= 0 && wanted > 0; index--) {
      const entry = this.entries.at(index) as Entry
      if (entry.type === 'state' || !streams[entry.stream]) continue
      seq = entry.seq + Math.max(0, entry.ends.length - wanted)
      wanted -= entry.ends.length
    }
    return seq
  }
}
