import type { ProcessConfig } from '../config/schema.js'
import type { Account, Ledger } from '../core/ledger.js'
import type { FlushReason, StdinDropReason } from '../core/wire.js'
import { NO_MESSAGES, sliceMessages } from '../lines/messages.js'
import type { ChildInput } from '../os/subprocess.js'
import { Arena } from '../util/arena.js'
import type { Backlog } from './backlog.js'
import { InputBatch } from './batch.js'
import { DeadMessages, type Letter } from './dead-letters.js'
import { dispatch } from './dispatch.js'
import type { InputPolicy } from './policy.js'
import { Queue } from './queue.js'
import { lostWith } from './run-end.js'
import { RunInput, type RunInputHost } from './run-input.js'
import { WriteScheduler } from './write-scheduler.js'
import { Writer } from './writer.js'

/** Each batch costs memory besides its bytes, so their number has a bound too. */
const MOST_BATCHES = 100_000

/** A process's input across all its runs: the writer, then the queue, from which each run takes what it has room for. */
export class Stdin implements RunInputHost {
  readonly account: Account<StdinDropReason>
  readonly writer: Writer
  readonly queue = new Queue()
  readonly runs: RunInput[] = []
  readonly scheduler = new WriteScheduler(() => this.write())
  readonly deadLetters = new DeadMessages()
  /** Set by storage, before any message comes. */
  backlog: Backlog | undefined
  /** Called when work has found no run that was free. */
  onBacklog: ((waiting: (most: number) => number) => void) | undefined
  /** The most bytes that may be pending. */
  limit: number
  private readonly arena = new Arena()
  private readonly roomWatchers = new Set<() => void>()

  constructor(
    private readonly ledger: Ledger,
    { flush, capacity, queue }: ProcessConfig['stdin'],
  ) {
    this.account = ledger.stdin
    this.limit = queue
    const accepted = (batch: InputBatch): void => this.accept(batch)
    const handOn = (batches: InputBatch[], reason: FlushReason): void => {
      ledger.flushes.stdin[reason]++
      for (const batch of batches) this.enqueue(batch)
    }
    this.writer = new Writer({ accepted, handOn }, flush, capacity)
  }

  /** A run is there and its input has not been ended, by either side. */
  get isOpen(): boolean {
    return this.runs.some(({ isOpen }) => isOpen)
  }

  get isAwaited(): boolean {
    return this.queue.awaited > 0 || this.roomWatchers.size > 0
  }

  /** How many more bytes may be accepted. */
  get room(): number {
    const { queue, writer, backlog } = this
    let batches = queue.length + writer.heldBatches.length + (backlog?.length ?? 0)
    let bytes = queue.bytes + writer.heldBytes + (backlog?.bytes ?? 0)
    for (const run of this.runs) {
      batches += run.inFlight.batches.length
      bytes += run.heldBytes
    }
    return batches >= MOST_BATCHES ? 0 : this.limit - bytes
  }

  get waitingBytes(): number {
    return this.runs.reduce(
      (sum, { inFlight }) => sum + inFlight.unwrittenBytes,
      this.queue.bytes + (this.backlog?.bytes ?? 0),
    )
  }

  get pipeBytes(): number {
    return this.runs.reduce((sum, { inFlight }) => sum + inFlight.pipeBytes, 0)
  }

  /** Counted from where the messages are. */
  get pending(): number {
    let pending = this.backlog?.messagesOnDisk ?? 0
    for (const batch of this.batches()) pending += batch.pending
    return pending
  }

  *batches(): Generator<InputBatch> {
    for (const { inFlight } of this.runs) yield* inFlight.batches
    yield* this.queue
    yield* this.backlog?.batches() ?? []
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
    for (const run of this.runs) {
      run.settle()
      run.poll.start()
    }
  }

  /** For one run alone, ahead of all that is in the queue. */
  sendTo(run: RunInput, batch: InputBatch): void {
    this.accept(batch)
    run.take(batch)
    this.scheduler.schedule()
  }

  /** Tells `reached` whether the pipe took all that has been handed on so far. */
  mark(reached: (taken: boolean) => void): InputBatch {
    const marker = new InputBatch(NO_MESSAGES, { reached })
    this.enqueue(marker)
    return marker
  }

  /** Flushes, sends `stopMessage` if there is one, and ends the run's input after that. */
  close(reached?: (taken: boolean) => void, stopMessage?: InputBatch): void {
    this.writer.handOnWhole('close')
    // Ahead of an unfinished line, like any whole message: glued to that, it would not be understood.
    if (stopMessage) this.writer.send(stopMessage)
    this.writer.flush('close')
    this.enqueue(new InputBatch(NO_MESSAGES, { closes: true, reached }))
    for (const run of this.runs) run.isOpen = false
    this.announceRoom()
  }

  release(request?: InputBatch): void {
    for (const run of this.runs) run.release(request)
    this.scheduler.schedule()
  }

  /** Takes `count` answers from a run. Returns how many had a message to answer. */
  answer(run: RunInput, count: number): number {
    const answered = run.inFlight.answer(count)
    if (answered === 0) return 0
    run.progressAt = performance.now()
    this.announceRoom()
    // At once, since the child may have nothing else to work on.
    if (this.queue.next) this.write()
    return answered
  }

  /** A request is over. With `ack` it has been pending until now. */
  endRequest(batch: InputBatch, isAnswered: boolean): void {
    const run = this.holderOf(batch)
    if (run && batch.owesAnswer) {
      run.settle()
      if (isAnswered || batch.read < batch.to) run.inFlight.excuse(batch)
      else this.drop([batch], 'cancelled')
    }
    this.release(batch)
  }

  finished(batch: InputBatch): void {
    if (this.queue.finished(batch)) this.scheduler.schedule()
  }

  attach(input: ChildInput, policy: InputPolicy): RunInput {
    const run = new RunInput(this, input, policy)
    this.runs.push(run)
    this.scheduler.schedule()
    return run
  }

  /**
   * A run is over, or could not start. What it had not finished is ready for the next, unless it was for that run alone.
   * Gives the dead letter that the run's end has made, if any.
   */
  detach(run: RunInput | undefined, { wasStopped = false, hasOthers = false } = {}): Letter | undefined {
    const left = run?.end() ?? []
    if (run) this.runs.splice(this.runs.indexOf(run), 1)
    const lost = lostWith(this, run, left, hasOthers)
    if (left.some(({ read, from }) => read > from)) this.backlog?.holdUntilSaved()
    const [oldest] = left
    const isCharged = oldest && !wasStopped && oldest.read > oldest.from
    if (isCharged) oldest.attempts++
    // One that was given straight to the run has no place in the queue, and is among the lost.
    this.putBack(left.filter(({ order }) => order > 0))
    this.drop(lost, 'exited')
    if (!isCharged || oldest.handling.once || oldest.attempts < (run?.policy.ack?.attempts as number)) return undefined
    const bad = oldest.pending > 1 ? this.queue.splitOff(oldest, 1) : oldest
    const letter = this.deadLetters.add(bad, 'attempts')
    this.drop([bad], 'attempts')
    return letter
  }

  /** No run is due: all that is held is dropped, an unfinished line included, unless storage keeps it. */
  dropAll(keepsDeadLetters = false): void {
    const { queue, backlog } = this
    if (!backlog) this.writer.flush('close')
    const all = backlog ? [...queue, ...backlog.batches()].filter((batch) => batch.isTransient) : queue.inOrder()
    for (const batch of keepsDeadLetters ? all : []) if (!batch.handling.once) this.deadLetters.add(batch, 'exited')
    this.drop(all, 'exited')
  }

  write(): void {
    let foundNoneFree = false
    for (let hasRoomAgain = true; hasRoomAgain; ) {
      if (!this.backlog?.isHolding)
        dispatch(this.queue, this.runs, (batch, run) => {
          this.ledger.redelivered += Math.max(0, Math.min(batch.readBefore, batch.to) - batch.from)
          foundNoneFree ||= run.load > 0
        })
      hasRoomAgain = false
      for (const run of this.runs) {
        const wasFull = run.isFull
        if (run.write() && wasFull) hasRoomAgain = true
      }
    }
    this.backlog?.changed()
    if (this.queue.next || foundNoneFree) this.onBacklog?.((most) => Math.max(1, this.queue.countTakeable(most)))
  }

  settle(): void {
    for (const run of this.runs) run.settle()
  }

  /** Takes a batch back if none of it has been written. */
  withdraw(batch: InputBatch): boolean {
    if (!batch.queued || batch.writtenBytes > 0 || batch.readBefore > 0) return false
    if (this.backlog && !batch.isTransient) return false
    this.drop([batch], 'cancelled')
    this.release(batch)
    return true
  }

  /** Messages stay pending for a next run; flushes fail now. */
  refused(unread: InputBatch[]): void {
    this.putBack(unread)
    const markers = [...this.batches()].filter(({ isMarker }) => isMarker)
    this.drop(markers, 'exited')
  }

  /** Deferred, since a watcher sends, and the caller may be in the middle of a send of its own. */
  announceRoom(): void {
    this.backlog?.changed()
    if (this.roomWatchers.size === 0) return
    const watchers = [...this.roomWatchers]
    this.roomWatchers.clear()
    for (const watcher of watchers) queueMicrotask(watcher)
  }

  private accept(batch: InputBatch): void {
    batch.bytes = this.arena.keep(batch.bytes)
    this.account.sent += batch.ends.length
  }

  private enqueue(batch: InputBatch): void {
    if (this.backlog) this.backlog.add(batch)
    else this.queue.push(batch)
    this.scheduler.messageCame()
  }

  private putBack(batches: InputBatch[]): void {
    for (const batch of batches.toReversed()) {
      batch.rewind()
      this.queue.putBack(batch)
    }
    this.scheduler.schedule()
  }

  private holderOf(batch: InputBatch): RunInput | undefined {
    return this.runs.find(({ inFlight }) => inFlight.batches === batch.list)
  }

  /** Only for batches with no bytes in a pipe. */
  drop(batches: InputBatch[], reason: StdinDropReason): void {
    for (const batch of batches) {
      const run = this.holderOf(batch)
      run?.inFlight.remove(batch)
      if (run) this.finished(batch)
      else if (batch.queued) (batch.order > 0 ? this.queue : this.backlog)?.remove(batch)
      this.account.drop(batch.pending, reason)
    }
    for (const batch of batches) {
      batch.handling.reached?.(false)
      batch.handling.receipt?.dropped(sliceMessages(batch, batch.from, batch.to), reason)
    }
    this.announceRoom()
  }
}
