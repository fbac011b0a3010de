import type { ProcessConfig } from '../config/schema.js'
import type { Ledger } from '../core/ledger.js'
import type { FlushReason } from '../core/wire.js'
import { NO_MESSAGES } from '../lines/messages.js'
import type { ChildInput } from '../os/subprocess.js'
import { Arena } from '../util/arena.js'
import { InputBatch } from './batch.js'
import { Queue } from './queue.js'
import { Writer } from './writer.js'

/** Each batch costs memory besides its bytes, so their number has a bound too. */
const MOST_BATCHES = 100_000
/** No event says that a pipe was read, so it is asked at doubling intervals, in milliseconds. */
const POLL = { awaited: { first: 1, longest: 50 }, idle: { first: 8, longest: 1000 } }
/** A broken pipe usually means that the child is dying and a new run will follow, so refusals wait this long. */
const BROKEN_GRACE_MS = 250

/** A process's input across all its runs: the writer, then the queue, and the timing of both. */
export class Stdin {
  readonly writer: Writer
  readonly queue: Queue
  /** The most bytes that may be pending. */
  limit: number
  private readonly arena = new Arena()
  private readonly roomWatchers = new Set<() => void>()
  private input: ChildInput | undefined
  private ended = false
  private writeScheduled = false
  private poll: NodeJS.Timeout | undefined
  private pollDelay = 0
  private brokenGrace: NodeJS.Timeout | undefined

  constructor(
    private readonly ledger: Ledger,
    { flush, capacity, queue }: ProcessConfig['stdin'],
  ) {
    this.limit = queue
    this.queue = new Queue(ledger.stdin)
    const accepted = (batch: InputBatch): void => this.accept(batch)
    const handOn = (batches: InputBatch[], reason: FlushReason): void => {
      ledger.flushes.stdin[reason]++
      for (const batch of batches) this.queue.push(batch)
      this.scheduleWrite()
    }
    this.writer = new Writer({ accepted, handOn }, flush, capacity)
  }

  /** A run is there and its input has not been ended, by either side. */
  get isOpen(): boolean {
    return this.input !== undefined && !this.ended
  }

  /** How many more bytes may be accepted. */
  get room(): number {
    const { queue, writer } = this
    if (queue.batches.length + writer.heldBatches.length >= MOST_BATCHES) return 0
    return this.limit - writer.heldBytes - queue.waitingBytes - queue.pipeBytes
  }

  /** The present run has read all that it ever will. */
  get isDrained(): boolean {
    this.settle()
    return this.input?.broken === true || (this.queue.closed && this.queue.pipeBytes === 0)
  }

  *batches(): Generator<InputBatch> {
    yield* this.queue.batches
    yield* this.writer.heldBatches
  }

  hasRoomFor(bytes: number): boolean {
    if (bytes <= this.room) return true
    // Only the child can make room, and it cannot read what the writer holds back.
    this.writer.handOnWhole('capacity')
    this.settle()
    return bytes <= this.room
  }

  /** Calls `watcher` once, when there may be more room or the process may have stopped accepting. */
  onRoom(watcher: () => void): void {
    this.roomWatchers.add(watcher)
    this.watchPipe(true)
  }

  /** Goes ahead of everything pending. Only at the start of a run. */
  sendFirst(batch: InputBatch): void {
    this.accept(batch)
    this.queue.pushFirst(batch)
  }

  /** Tells `reached` whether the pipe took all that has been handed on so far. */
  mark(reached: (taken: boolean) => void): InputBatch {
    const marker = new InputBatch(NO_MESSAGES, { reached })
    this.queue.push(marker)
    this.scheduleWrite()
    return marker
  }

  /** Flushes, sends `stopMessage` if there is one, and ends the run's input after that. */
  close(reached?: (taken: boolean) => void, stopMessage?: InputBatch): void {
    this.writer.handOnWhole('close')
    // Ahead of an unfinished line, like any whole message: glued to that, it would not be understood.
    if (stopMessage) this.writer.send(stopMessage)
    this.writer.flush('close')
    this.queue.push(new InputBatch(NO_MESSAGES, { closes: true, reached }))
    this.ended = true
    this.scheduleWrite()
    this.announceRoom()
  }

  release(barrier?: InputBatch): void {
    this.queue.release(barrier)
    this.scheduleWrite()
  }

  attach(input: ChildInput): void {
    this.input = input
    this.ended = false
    this.queue.attach(input)
    this.scheduleWrite()
  }

  detach(): void {
    clearTimeout(this.brokenGrace)
    this.brokenGrace = undefined
    this.input = undefined
    this.queue.detach()
    this.announceRoom()
  }

  /** No run is due: all that is held is dropped, an unfinished line included. */
  dropAll(): void {
    this.writer.flush('close')
    this.queue.drop([...this.queue.batches], 'exited')
    this.announceRoom()
  }

  write(): void {
    this.writeScheduled = false
    this.queue.write()
    // What was just written cannot have been read yet, but a pipe that filled and drained has.
    if (this.queue.waitingBytes > 0 || this.roomWatchers.size > 0) this.settle()
    if (this.input?.broken) this.brokenGrace ??= setTimeout(() => this.refuse(), BROKEN_GRACE_MS)
    this.watchPipe(true)
  }

  settle(): void {
    const before = this.queue.pipeBytes
    this.queue.settle()
    if (this.queue.pipeBytes < before) this.announceRoom()
  }

  /** Takes a batch back if none of it has been written. */
  withdraw(batch: InputBatch): boolean {
    const withdrawn = this.queue.withdraw(batch)
    if (withdrawn) this.announceRoom()
    return withdrawn
  }

  private accept(batch: InputBatch): void {
    batch.bytes = this.arena.keep(batch.bytes)
    this.ledger.stdin.sent += batch.ends.length
  }

  /** All that arrives in one turn of the event loop leaves in one write. */
  private scheduleWrite(): void {
    if (this.writeScheduled) return
    this.writeScheduled = true
    setImmediate(() => this.write())
  }

  /** The child has closed its input and lives on. Messages stay pending for a next run; flushes fail now. */
  private refuse(): void {
    this.ended = true
    const markers = [...this.queue.batches].filter((batch) => batch.bytes.length === 0)
    this.queue.drop(markers, 'exited')
    this.announceRoom()
  }

  /** Deferred, since a watcher sends, and the caller may be in the middle of a send of its own. */
  private announceRoom(): void {
    if (this.roomWatchers.size === 0) return
    const watchers = [...this.roomWatchers]
    this.roomWatchers.clear()
    for (const watcher of watchers) queueMicrotask(watcher)
  }

  private watchPipe(afresh: boolean): void {
    if (this.queue.pipeBytes === 0) return
    const { first, longest } = this.queue.awaited > 0 || this.roomWatchers.size > 0 ? POLL.awaited : POLL.idle
    const delay = afresh ? first : Math.min(this.pollDelay * 2, longest)
    if (this.poll && this.pollDelay <= delay) return
    clearTimeout(this.poll)
    this.pollDelay = delay
    this.poll = setTimeout(() => {
      const before = this.queue.pipeBytes
      this.poll = undefined
      this.settle()
      this.watchPipe(this.queue.pipeBytes < before)
    }, delay).unref()
  }
}
