import type { MsgRequest, StoredMsg } from '@nats-io/jetstream'
import { append } from '../../output/blocks.js'
import type { Position, Streams } from '../../output/entry.js'
import { History } from '../../output/history.js'
import { BEGINNING, linesBefore, STRETCH_BYTES, type StoredHistory, seqOfLine } from '../../output/stored-history.js'
import type { Connection } from '../nats/connection.js'
import { Assembler, type Label, labelOf } from './blocks.js'
import { unlessMissing } from './stream.js'

const MOST_AT_ONCE = 32

/** One epoch of one process's output, as JetStream has it. Every method throws while NATS is down. */
export class Store implements StoredHistory {
  readonly stream: string
  readonly subject: string

  constructor(
    readonly connection: Connection,
    readonly process: string,
    readonly epoch: string,
    place = { stream: connection.names.outputStream(process), subject: connection.names.output(process, epoch) },
  ) {
    this.stream = place.stream
    this.subject = place.subject
  }

  /** Where the event after the last whole block would stand. */
  async end(): Promise<Position> {
    const label = this.label((await this.bounds()).newest)
    return !label ? BEGINNING : label.piece === label.pieces ? label.end : label.start
  }

  async read(seq: number, mostEvents = Number.POSITIVE_INFINITY): Promise<History | undefined> {
    const { first, last } = await this.seek((end) => end.seq > seq)
    const assembler = new Assembler()
    let history: History | undefined
    for (let at = first, width = 1; at <= last; ) {
      const numbers = Array.from({ length: Math.min(width, last - at + 1) }, () => at++)
      const messages = await Promise.all(numbers.map((number) => this.get({ seq: number })))
      for (const message of messages) {
        const label = this.label(message)
        const block = message && label && this.leniently(() => assembler.add(label, message.data))
        if (!block) continue
        if (history && block.start.seq > history.newestSeq + 1) return history
        if (!history) {
          history = new History(Number.POSITIVE_INFINITY, this.epoch)
          history.skipTo(block.start)
        }
        for (const entry of block.entries) append(history, entry)
      }
      if (
        history &&
        (history.bytes >= STRETCH_BYTES || history.newestSeq - Math.max(seq, history.oldestSeq) >= mostEvents)
      )
        break
      width = Math.min(width * 2, MOST_AT_ONCE)
      if ((history?.bytes ?? 0) > STRETCH_BYTES / 4) width = Math.min(width, 4)
    }
    return history
  }

  async startOfTail(count: number, streams: Streams, end: Position): Promise<number> {
    const before = linesBefore(end, streams) - count
    const { label } = await this.seek((position) => linesBefore(position, streams) > before)
    const history = label && (await this.read(label.start.seq, 0))
    if (!history) return Math.min(end.seq, (await this.end()).seq)
    return Math.min(seqOfLine(history, before, streams), end.seq)
  }

  unreadable(error: unknown): void {
    this.connection.fault('cannot read stored output', error, this.process)
  }

  /** In JetStream's numbers: the first message whose block ends where `isPast` holds, and the epoch's last. */
  async seek(isPast: (end: Position) => boolean): Promise<{ first: number; last: number; label?: Label }> {
    const { oldest, newest } = await this.bounds()
    const last = newest?.seq ?? 0
    let label = this.label(newest)
    if (!label || !isPast(label.end)) return { first: last + 1, last }
    let [low, high] = [oldest, last]
    while (low < high) {
      const middle = Math.floor((low + high) / 2)
      const found = this.label(await this.get({ seq: middle }))
      if (found && isPast(found.end)) [high, label] = [middle, found]
      else low = middle + 1
    }
    return { first: high, last, label }
  }

  /** What cannot be read is logged and passed over, so that it shows as a gap. */
  leniently<T>(read: () => T): T | undefined {
    try {
      return read()
    } catch (error) {
      this.connection.fault('cannot read a stored block of output', error, this.process)
      return undefined
    }
  }

  /**
   * The number of the stream's oldest message, and the epoch's newest message. The stream is looked at first, because
   * NATS before 2.9.15 crashes if it is asked for a message of a stream that it is still creating.
   */
  private async bounds(): Promise<{ oldest: number; newest?: StoredMsg | undefined }> {
    const info = await this.connection.use(({ manager }) => manager.streams.info(this.stream)).catch(unlessMissing)
    if (!info?.state.messages) return { oldest: 0 }
    return { oldest: info.state.first_seq, newest: await this.get({ last_by_subj: this.subject }) }
  }

  /** Undefined for what has expired, or is of an earlier epoch. */
  private label(message: StoredMsg | undefined): Label | undefined {
    return message?.subject === this.subject ? this.leniently(() => labelOf(message.header)) : undefined
  }

  private async get(query: MsgRequest): Promise<StoredMsg | undefined> {
    const message = this.connection.use(({ manager }) => manager.streams.getMessage(this.stream, query))
    return (await message.catch(unlessMissing)) ?? undefined
  }
}
