import { setTimeout as pause } from 'node:timers/promises'
import { encodeBlock } from '../../output/blocks.js'
import type { Position } from '../../output/entry.js'
import type { OutputLog } from '../../output/log.js'
import { BEGINNING } from '../../output/stored-history.js'
import { Fifo } from '../../util/fifo.js'
import { publishAfter } from '../nats/compare-and-set.js'
import { RETRY_MS } from '../nats/dial.js'
import { Failures } from '../nats/failures.js'
import { headersOf, type Label, labelOf, pieceBytesFor, piecesOf } from '../output/blocks.js'
import type { PoolQueue } from './queue.js'

/** A block in pieces whose writer has added none for so long is given up, and shows as a gap. */
const PIECE_WAIT_MS = 1000
const LONGEST_TURN_MS = 100

/** Where the pool's log ends: JetStream's number for its last message, and the place of the next event. */
interface LogEnd {
  epoch: string
  last: number
  position: Position
}

/**
 * Appends this gateway's events to the pool's log. A block is stored only if the log still ends where the block
 * begins, which gives the events of all gateways one numbering with no gateway in charge.
 */
export class LogWriter {
  /** Events that left this gateway's history before they could be stored. */
  skipped = 0
  /** As far as this gateway knows. */
  end: LogEnd | undefined
  /** In this gateway's own log. All before it has been stored, or given up. */
  private stored = BEGINNING
  private readonly waiting = new Fifo<{ seq: number; then(): void }>()
  private readonly failures: Failures
  private isWorking = false
  private isStopped = false
  private readonly unwatch: () => void

  constructor(
    private readonly pool: PoolQueue,
    private readonly log: OutputLog,
    /** Undefined until the pool's streams are there. */
    private readonly epoch: () => string | undefined,
  ) {
    this.failures = new Failures(pool.directory.connection, 'cannot store output', pool.name)
    this.unwatch = log.watch(() => this.wake())
    log.retainers.add(this.retainer)
  }

  get isBehind(): boolean {
    return this.stored.seq <= this.log.history.newestSeq
  }

  get refusal(): string | undefined {
    return this.failures.lasting
  }

  /** Calls `then` once all that has been printed so far is stored, or NATS is known to refuse it. */
  afterStored(then: () => void): void {
    this.waiting.push({ seq: this.log.history.newestSeq, then })
    this.wake()
  }

  stop(): void {
    this.isStopped = true
    this.unwatch()
    this.log.retainers.delete(this.retainer)
    this.log.trim()
  }

  private readonly retainer = (): number => (this.failures.any ? Number.POSITIVE_INFINITY : this.stored.seq)

  private wake(): void {
    if (this.isWorking) return
    this.isWorking = true
    setImmediate(() => void this.work())
  }

  private async work(): Promise<void> {
    while (!this.isStopped && this.isBehind) {
      const began = performance.now()
      const isShared = this.pool.memberIds.length > 1
      if (isShared || !this.end || this.end.epoch !== this.epoch()) this.end = await this.persist(() => this.findEnd())
      const isStored = this.end !== undefined && (await this.append(this.end))
      this.release()
      // Without a rest the latest writer, who is always first to know the end, would keep the others out.
      const turn = Math.min((performance.now() - began) * this.pool.memberIds.length, LONGEST_TURN_MS)
      if (isShared || !isStored) await pause(turn * Math.random() + 1)
    }
    this.release()
    this.isWorking = false
  }

  private release(): void {
    const through = this.refusal ? Number.POSITIVE_INFINITY : this.stored.seq
    while ((this.waiting.at(0)?.seq ?? Number.NaN) < through) this.waiting.shift()?.then()
    this.log.trim()
  }

  private async findEnd(): Promise<LogEnd> {
    const { streams, directory } = this.pool
    const epoch = this.epoch() as string
    const newest = await streams.get('log', epoch)
    if (!newest) return { epoch, last: 0, position: this.pool.requireRecord().end }
    const { end, piece, pieces } = labelOf(newest.header)
    if (piece === pieces || directory.leases.serverTime - newest.time.getTime() > PIECE_WAIT_MS)
      return { epoch, last: newest.seq, position: end }
    await pause(RETRY_MS / 10)
    return this.findEnd()
  }

  /** Returns false if another gateway came first. */
  private async append({ epoch, last, position }: LogEnd): Promise<boolean> {
    const { pool, stored } = this
    const { connection } = pool.directory
    const { history } = this.log
    const pieceBytes = pieceBytesFor(connection)
    const block = encodeBlock(history, Math.max(stored.seq, history.oldestSeq), pieceBytes, connection.config.node)
    const pieces = piecesOf(block.chunks, pieceBytes)
    // What has left history keeps its numbers, and so is a gap for all readers.
    const [start, end] = [moved(position, stored, block.start), moved(position, stored, block.end)]
    this.end = undefined
    let previous: number | undefined = last
    for (const [index, data] of pieces.entries()) {
      previous = await this.publish(epoch, previous, data, { start, end, piece: index + 1, pieces: pieces.length })
      if (previous === undefined) return false
    }
    this.skipped += block.start.seq - stored.seq
    this.stored = block.end
    this.end = { epoch, last: previous, position: end }
    return true
  }

  /** Gives JetStream's number for it, or undefined if the log no longer ends at `last`. */
  private publish(epoch: string, last: number, data: Buffer, label: Label): Promise<number | undefined> {
    const { streams } = this.pool
    let tries = 0
    return this.persist(async () => {
      if (epoch !== this.epoch()) return undefined
      const isFirstTry = ++tries === 1
      const seq = await publishAfter(streams.connection, streams.subject('log', epoch), last, data, headersOf(label))
      if (seq !== undefined || isFirstTry) return seq
      // What came first may be an earlier try.
      const next = last > 0 ? last + 1 : (await streams.info('log'))?.state.first_seq
      const stored = next ? await streams.get('log', next) : undefined
      return stored && data.equals(stored.data) ? next : undefined
    })
  }

  private async persist<T>(work: () => Promise<T>): Promise<T | undefined> {
    while (!this.isStopped) {
      try {
        if (this.epoch() !== undefined) {
          const result = await work()
          this.failures.clear()
          return result
        }
      } catch (error) {
        this.failures.add(error)
        this.release()
      }
      await pause(this.refusal ? 4 * RETRY_MS : RETRY_MS / 5, undefined, { ref: false })
    }
    return undefined
  }
}

/** `base`, moved on by as much as `to` lies past `from`. */
function moved(base: Position, from: Position, to: Position): Position {
  return {
    seq: base.seq + to.seq - from.seq,
    stdoutBefore: base.stdoutBefore + to.stdoutBefore - from.stdoutBefore,
    stderrBefore: base.stderrBefore + to.stderrBefore - from.stderrBefore,
  }
}
