import type { Ledger } from '../core/ledger.js'
import type { GapEvent, OutputDropReason } from '../core/wire.js'
import type { Encoding } from './encodings.js'
import { lastSeqOf, type Streams, sliceBatch } from './entry.js'
import { gapBetween } from './gaps.js'
import type { From, History } from './history.js'
import type { SharedEncodings } from './shared-encodings.js'
import type { Ending, Sink, SubscriberOptions } from './sink.js'
import { recycle } from './write-buffers.js'

/** What a subscriber needs of its log. */
export interface Source {
  readonly name: string
  readonly history: History
  readonly ledger: Ledger
  readonly encodings: SharedEncodings
  advanced(subscriber: Subscriber): void
  left(subscriber: Subscriber): void
}

/** Entries are gathered into one write until it is this large. */
const WRITE_BYTES = 256 * 1024

/** One client's cursor into a log. It has no queue: at most one write is under way, and the rest is history. */
export class Subscriber {
  /** The first event that has not been written. */
  next: number
  readonly encoding: Encoding
  readonly slow: SubscriberOptions['slow']
  private readonly streams: Streams
  /** Lines of its streams since the log began: how many lie behind the cursor, and how many have fallen due. */
  private passed: number
  private due: number
  private opening: Buffer[] = []
  private gap: GapEvent | undefined
  private finalEvent: { seq: number; ending: Ending } | undefined
  private sink: Sink | undefined
  private writing = false
  private closedFor: OutputDropReason | undefined
  private writes = 0
  private progress = { mark: '', at: 0 }

  constructor(
    private readonly source: Source,
    options: From & SubscriberOptions,
  ) {
    const { history } = source
    const { seq, gap } = history.locate(options, history.newestSeq + 1)
    this.encoding = options.encoding
    this.slow = options.slow
    this.streams = options.streams
    this.next = seq
    this.gap = gap
    this.passed = history.linesBefore(seq, this.streams)
    this.due = this.passed
    this.countDue()
    const hello = { type: 'hello', process: source.name, epoch: history.epoch, seq: history.newestSeq }
    const position = (gap && 'from' in gap ? gap.from : seq) - 1
    if (this.encoding.event && !options.isGreeted)
      this.opening.push(this.encoding.event(hello, history.epoch, position))
  }

  /** The last event that it is to get. */
  get lastSeq(): number {
    return this.finalEvent?.seq ?? this.source.history.newestSeq
  }

  /** Lines in history between the cursor and its end. */
  get unwrittenLines(): number {
    const { history } = this.source
    if (this.next > this.lastSeq) return 0
    return history.linesBefore(this.lastSeq + 1, this.streams) - history.linesBefore(this.next, this.streams)
  }

  /** Begins to write. Until then, what falls due waits in history. */
  attach(sink: Sink): void {
    this.sink = sink
    if (this.closedFor) sink.end(this.closedFor === 'stalled' ? 'stalled' : 'overrun')
    else this.pump()
  }

  /** The log has grown. */
  wake(): void {
    this.countDue()
    this.pump()
  }

  /** Ends the stream once it has everything that is in the log now. */
  finish(ending: Ending): void {
    this.countDue()
    this.finalEvent ??= { seq: this.source.history.newestSeq, ending }
    this.pump()
  }

  /** History has moved on; if it has passed the cursor, what lay between is gone. */
  skipEvicted(): void {
    const { history, ledger } = this.source
    if (this.next >= history.oldestSeq || this.next > this.lastSeq) return
    const to = Math.min(history.oldestSeq - 1, this.lastSeq)
    const lost = Math.min(history.linesBefore(history.oldestSeq, this.streams), this.due) - this.passed
    ledger.output.drop(lost, 'overrun')
    this.passed += lost
    if (this.gap && 'from' in this.gap) this.gap = gapBetween(this.gap.from, to)
    else if (this.encoding.event) this.gap ??= gapBetween(this.next, to)
    this.next = to + 1
    if (lost > 0 && !this.encoding.event) this.close('overrun')
  }

  /** The log has leapt over events that it never held. Their lines were due all the same. */
  overtaken(): void {
    this.countDue()
    this.skipEvicted()
  }

  /** How long it has had something to take and taken none of it, as far as these calls have seen. */
  stalledFor(now: number): number {
    const mark = `${this.writes} ${this.writing ? this.sink?.backlog() : ''}`
    if (mark !== this.progress.mark || (this.sink && !this.writing)) this.progress = { mark, at: now }
    return now - this.progress.at
  }

  /** Leaves at once. What was due and not written is dropped. */
  close(reason: OutputDropReason): void {
    if (this.closedFor) return
    this.leave(reason)
    if (reason !== 'disconnected') this.sink?.end(reason)
  }

  private leave(reason: OutputDropReason): void {
    this.closedFor = reason
    this.source.ledger.output.drop(this.due - this.passed, reason)
    this.source.left(this)
  }

  private countDue(): void {
    if (this.finalEvent || this.closedFor) return
    const { history, ledger } = this.source
    const due = history.linesBefore(history.newestSeq + 1, this.streams)
    ledger.output.sent += due - this.due
    this.due = due
  }

  private pump(): void {
    const { sink } = this
    if (!sink || this.writing || this.closedFor) return
    if (this.gap && !this.encoding.event) {
      this.close('overrun')
      return
    }
    this.writeSome(sink)
    if (this.finalEvent && !this.writing) {
      this.leave('disconnected')
      sink.end(this.finalEvent.ending)
    } else {
      this.source.advanced(this)
    }
  }

  private writeSome(sink: Sink): void {
    const { history, encodings } = this.source
    const { encoding, lastSeq } = this
    const chunks = this.opening
    if (this.gap && encoding.event) chunks.push(encoding.event(this.gap, history.epoch, this.next - 1))
    this.gap = undefined
    let lines = 0
    let bytes = 0
    let since = 0
    while (this.next <= lastSeq && bytes < WRITE_BYTES) {
      const entry = history.entryAt(this.next)
      let chunk: Buffer | undefined
      if (entry.type === 'state') {
        chunk = encoding.event?.(entry.event, history.epoch, entry.seq)
      } else if (this.streams[entry.stream]) {
        const skipped = this.next - entry.seq
        chunk =
          skipped > 0 ? encoding.lines(sliceBatch(entry, skipped), history.epoch) : encodings.encode(entry, encoding)
        lines += entry.ends.length - skipped
        since ||= entry.time
      }
      this.next = lastSeqOf(entry) + 1
      if (!chunk) continue
      chunks.push(chunk)
      bytes += chunk.length
    }
    if (chunks.length === 0) return
    this.opening = []
    this.passed += lines
    this.write(sink, chunks, lines, bytes, since)
  }

  private write(sink: Sink, chunks: Buffer[], lines: number, bytes: number, since: number): void {
    const { inFlight, output } = this.source.ledger
    this.writing = true
    inFlight.lines += lines
    inFlight.bytes += bytes
    sink.write(chunks, (taken) => {
      this.writing = false
      this.writes++
      inFlight.lines -= lines
      inFlight.bytes -= bytes
      if (!taken) {
        output.drop(lines, this.closedFor ?? 'disconnected')
        return this.close('disconnected')
      }
      for (const chunk of chunks) recycle(chunk)
      if (lines > 0) output.deliver(lines, since)
      this.pump()
    })
  }
}
