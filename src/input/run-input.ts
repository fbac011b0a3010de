import { LF } from '../lines/codec.js'
import type { ChildInput } from '../os/subprocess.js'
import type { InputBatch, Taker } from './batch.js'
import { FramedInput } from './framed-input.js'
import { InFlight, type InFlightHost, WRITE_BYTES } from './in-flight.js'
import type { InputPolicy } from './policy.js'
import { ReadPoll } from './read-poll.js'
import { ReaderWatch } from './reader-watch.js'

/** A broken pipe usually means that the child is dying and a new run will follow, so refusals wait this long. */
const BROKEN_GRACE_MS = 250
const ALL = Number.POSITIVE_INFINITY

export interface RunInputHost extends InFlightHost {
  /** Someone waits for a message that no run has taken, or for room. */
  readonly isAwaited: boolean
  write(): void
  announceRoom(): void
  /** The child has closed its input and lives on. `unread` is for other runs. */
  refused(unread: InputBatch[]): void
}

/** The stdin of one run, and how much it may take from the queue. */
export class RunInput implements Taker {
  readonly inFlight: InFlight
  readonly reader: ReaderWatch
  readonly poll = new ReadPoll(this)
  /** Neither side has ended it. */
  isOpen = true
  /** The run is `running`. */
  isReady = false
  /** It takes no batch that comes later in the order of acceptance. */
  lastOrder = ALL
  /** The last batch that barred the way, until it is released by name. */
  request: InputBatch | undefined
  openCalls = 0
  /** Of replicas that are equally free, the one with the lowest rank is given the next message. */
  rank = 0
  /** When it last took or answered something, or when the oldest message that it holds became the oldest. */
  progressAt = performance.now()
  private isBarred = false
  private isClosing = false
  private hasBegun = false
  /** With `ack`: it may print more after a request's reply, which must not pass for the next message's answer. */
  private followsRequest = false
  private brokenGrace: NodeJS.Timeout | undefined

  constructor(
    private readonly host: RunInputHost,
    private readonly input: ChildInput,
    readonly policy: InputPolicy,
  ) {
    const pipe = policy.isFramed ? new FramedInput(input, () => this.inFlight.unwritten) : input
    this.inFlight = new InFlight(host, pipe, policy.isPaced)
    this.reader = new ReaderWatch(input.reader, () => host.write())
    if (policy.isPaced) input.shrink?.()
  }

  /** It holds only what it is working on, so the rest of the queue can go to another run. */
  get takesSparingly(): boolean {
    return this.policy.ack !== null || this.policy.isReplica
  }

  /** The run has read all that it ever will. */
  get isDrained(): boolean {
    this.settle()
    return this.input.broken || (this.inFlight.closed && this.pipeBytes === 0)
  }

  get pipeBytes(): number {
    return this.inFlight.pipeBytes
  }

  get heldBytes(): number {
    return this.inFlight.unwrittenBytes + this.pipeBytes
  }

  get isAwaited(): boolean {
    return this.inFlight.batches.awaited > 0 || this.host.isAwaited
  }

  /** Its pipe is open, and no marker will close it ahead of what is added now. */
  get mayBeSentTo(): boolean {
    return !this.isClosing && !this.input.broken
  }

  get load(): number {
    return Math.max(this.inFlight.pending, this.openCalls, this.request ? 1 : 0)
  }

  get isFull(): boolean {
    return this.inFlight.unwrittenBytes >= WRITE_BYTES
  }

  /** It is past its banner, or past caring about one. */
  get isStarted(): boolean {
    const { ack, takesWhenWaiting } = this.policy
    this.hasBegun ||= this.isReady && (!(ack || takesWhenWaiting) || this.reader.isWaiting(true))
    return this.hasBegun
  }

  /** It has finished all that it took, as far as can be seen. */
  get isFree(): boolean {
    this.settle()
    return this.load === 0 && (!this.policy.takesWhenWaiting || this.reader.isWaiting(true, true))
  }

  /** With `ack`: how many more messages it would take now. */
  get room(): number {
    const takesNone = !this.isOpen || this.isLeaving || this.isBarred || this.input.broken || !this.isStarted
    return takesNone ? 0 : Math.max(0, (this.policy.ack?.window ?? 0) - this.inFlight.pending)
  }

  /** How many of the batch's messages it may take now. */
  roomFor(batch: InputBatch): number {
    if (this.isClosing || batch.order > this.lastOrder || this.isBarred || this.isFull) return 0
    const { ack, takesWhenWaiting, isReplica } = this.policy
    const { holdUntil, barrier } = batch.handling
    if (batch.isMarker) return ALL
    if (this.takesSparingly && (!this.isStarted || (isReplica && this.input.broken))) return 0
    if (takesWhenWaiting) return this.isFree ? 1 : 0
    const room = ack ? ack.window - this.inFlight.pending : ALL
    if (ack && (room <= 0 || (barrier && room < ack.window))) return 0
    const isHeld = holdUntil === undefined ? this.followsRequest : this.isOpen && performance.now() < holdUntil
    if (!isHeld || this.input.broken) return room
    this.settle()
    return this.reader.isWaiting(this.heldBytes === 0) ? room : 0
  }

  take(batch: InputBatch): void {
    const { barrier, closes, calls = 0 } = batch.handling
    if (this.takesSparingly && this.load === 0) this.progressAt = performance.now()
    // Neither a stop message nor an unfinished line will get an answer.
    const isWhole = batch.bytes[batch.endByte - 1] === LF || (this.policy.isFramed && !batch.isMarker)
    batch.owesAnswer = this.policy.ack !== null && batch.order > 0 && isWhole
    if (!batch.isMarker) this.followsRequest = batch.owesAnswer && barrier === true
    batch.taker = this
    this.reader.reset()
    this.inFlight.add(batch)
    this.openCalls += calls
    this.isClosing ||= closes === true
    if (!barrier) return
    this.request = batch
    this.isBarred = true
  }

  /** Lets it take more: because `request` is over, or without one, to end its input. */
  release(request?: InputBatch): void {
    if (request && request !== this.request) return
    this.isBarred = false
    if (request) this.request = undefined
  }

  /** Returns whether the pipe has taken everything. */
  write(): boolean {
    const before = this.heldBytes
    const tookAll = this.inFlight.write()
    // What was just written cannot have been read yet, but a pipe that filled and drained has.
    if (!tookAll && !this.policy.isPaced) this.inFlight.settle()
    if (this.heldBytes < before) this.host.announceRoom()
    this.refuseIfBroken()
    this.poll.start()
    return tookAll
  }

  settle(): void {
    const before = this.pipeBytes
    this.inFlight.settle()
    if (this.pipeBytes < before) this.host.announceRoom()
  }

  /** A run that is given little at a time gets no further write, which is what would show that its stdin is closed. */
  stalled(): void {
    if (!this.takesSparingly && !this.policy.isPaced) return
    this.input.checkBroken?.()
    this.refuseIfBroken()
  }

  /** The run is over. Gives back the batches that it has not finished. */
  end(): InputBatch[] {
    clearTimeout(this.brokenGrace)
    this.poll.stop()
    this.reader.stop()
    this.isOpen = false
    this.inFlight.settle()
    const left = [...this.inFlight.batches]
    for (const batch of left) this.inFlight.remove(batch)
    this.inFlight.pipeBytes = 0
    return left
  }

  /** What waits in the queue is for another run. */
  get isLeaving(): boolean {
    return this.isClosing || this.lastOrder < ALL
  }

  private refuseIfBroken(): void {
    if (this.input.broken) this.brokenGrace ??= setTimeout(() => this.refuse(), BROKEN_GRACE_MS)
  }

  private refuse(): void {
    this.isOpen = false
    const unread = this.policy.isReplica ? this.inFlight.removeUnread() : []
    for (const batch of unread) {
      this.openCalls -= batch.handling.calls ?? 0
      this.release(batch)
    }
    // The rest of a batch can go once the part that was read has been answered.
    if (this.policy.isReplica && this.heldBytes > 0) this.brokenGrace = undefined
    this.host.refused(unread)
  }
}
