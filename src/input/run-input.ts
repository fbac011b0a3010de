import type { Account } from '../core/ledger.js'
import type { StdinDropReason } from '../core/wire.js'
import type { ChildInput } from '../os/subprocess.js'
import type { InputBatch } from './batch.js'
import { InFlight, WRITE_BYTES } from './in-flight.js'
import { ReaderWatch } from './reader-watch.js'

/** No event says that a pipe was read, so it is asked at doubling intervals, in milliseconds. */
const POLL = { awaited: { first: 1, longest: 50 }, idle: { first: 8, longest: 1000 } }
/** A broken pipe usually means that the child is dying and a new run will follow, so refusals wait this long. */
const BROKEN_GRACE_MS = 250

export interface RunInputHost {
  readonly account: Account<StdinDropReason>
  /** Someone waits for a message that no run has taken, or for room. */
  readonly isAwaited: boolean
  write(): void
  announceRoom(): void
  /** The child has closed its input and lives on. */
  refused(): void
}

/** The stdin of one run: when it may take from the queue, and when its pipe is looked at. */
export class RunInput {
  readonly inFlight: InFlight
  readonly reader: ReaderWatch
  /** Neither side has ended it. */
  isOpen = true
  /** It has taken the marker that ends it, and takes nothing more. */
  isClosing = false
  private barrier: InputBatch | undefined
  private poll: NodeJS.Timeout | undefined
  private pollDelay = 0
  private brokenGrace: NodeJS.Timeout | undefined

  constructor(
    private readonly host: RunInputHost,
    private readonly input: ChildInput,
  ) {
    this.inFlight = new InFlight(input, host.account)
    this.reader = new ReaderWatch(input.reader, () => host.write())
  }

  /** The run has read all that it ever will. */
  get isDrained(): boolean {
    this.settle()
    return this.input.broken || (this.inFlight.closed && this.inFlight.pipeBytes === 0)
  }

  get heldBytes(): number {
    return this.inFlight.unwrittenBytes + this.inFlight.pipeBytes
  }

  get isAwaited(): boolean {
    return this.inFlight.batches.awaited > 0 || this.host.isAwaited
  }

  get hasRoom(): boolean {
    return !this.isClosing && !this.barrier && this.inFlight.unwrittenBytes < WRITE_BYTES
  }

  mayTake({ handling: { holdUntil } }: InputBatch): boolean {
    if (!this.hasRoom) return false
    if (holdUntil === undefined || !this.isOpen || this.input.broken) return true
    this.settle()
    return this.reader.isWaiting(this.heldBytes === 0) || performance.now() >= holdUntil
  }

  take(batch: InputBatch): void {
    this.reader.reset()
    this.inFlight.add(batch)
    if (batch.handling.barrier) this.barrier = batch
    if (batch.handling.closes) this.isClosing = true
  }

  /** Lets what is behind `barrier` be taken. */
  release(barrier: InputBatch | undefined = this.barrier): void {
    if (barrier === this.barrier) this.barrier = undefined
  }

  /** Returns whether the pipe has taken everything. */
  write(): boolean {
    const tookAll = this.inFlight.write()
    // What was just written cannot have been read yet, but a pipe that filled and drained has.
    if (!tookAll) this.settle()
    if (this.input.broken) this.brokenGrace ??= setTimeout(() => this.refuse(), BROKEN_GRACE_MS)
    this.watchPipe(true)
    return tookAll
  }

  settle(): void {
    const before = this.inFlight.pipeBytes
    this.inFlight.settle()
    if (this.inFlight.pipeBytes < before) this.host.announceRoom()
  }

  /** The run is over. Gives back the batches that it has not finished. */
  end(): InputBatch[] {
    clearTimeout(this.brokenGrace)
    clearTimeout(this.poll)
    this.reader.stop()
    this.isOpen = false
    this.inFlight.settle()
    const left = [...this.inFlight.batches]
    for (const batch of left) this.inFlight.remove(batch)
    this.inFlight.pipeBytes = 0
    return left
  }

  watchPipe(afresh: boolean): void {
    if (this.inFlight.pipeBytes === 0) return
    const { first, longest } = this.isAwaited ? POLL.awaited : POLL.idle
    const delay = afresh ? first : Math.min(this.pollDelay * 2, longest)
    if (this.poll && this.pollDelay <= delay) return
    clearTimeout(this.poll)
    this.pollDelay = delay
    this.poll = setTimeout(() => {
      const before = this.inFlight.pipeBytes
      this.poll = undefined
      this.settle()
      this.watchPipe(this.inFlight.pipeBytes < before)
    }, delay).unref()
  }

  private refuse(): void {
    this.isOpen = false
    this.host.refused()
  }
}
