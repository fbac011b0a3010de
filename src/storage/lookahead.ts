import type { Stdin } from '../input/stdin.js'

const FEWEST = 32
/** The queue is given no more once it holds this much. */
const MOST = { batches: 10_000, bytes: 4 * 1024 * 1024, messages: 200_000 }

/**
 * How many messages should be in the queue, ready for a run. Each must be on record as possibly seen before it is, and
 * after a crash each such message counts as a possible repeat. So the number follows the speed of the runs.
 */
export class Lookahead {
  private wanted = FEWEST
  private taken = 0
  private queued = 0

  constructor(private readonly stdin: Stdin) {}

  get isFull(): boolean {
    const { length, bytes, messages } = this.stdin.queue
    return length >= MOST.batches || bytes >= MOST.bytes || messages >= MOST.messages
  }

  get isRunningLow(): boolean {
    return !this.isFull && (this.stdin.queue.messages < this.wanted / 2 || this.isBlockedByKeys)
  }

  /** Gives how many more messages the queue should have now. */
  plan(): number {
    const { messages } = this.stdin.queue
    this.count(0)
    const forKeys = this.isBlockedByKeys ? 2 * messages : 0
    this.wanted = Math.ceil(Math.min(MOST.messages, Math.max(FEWEST, this.wanted / 2, 4 * this.taken, forKeys)))
    this.taken = 0
    return this.isFull ? 0 : Math.max(0, this.wanted - messages)
  }

  /** So many messages have just been let in. */
  count(added: number): void {
    const { messages } = this.stdin.queue
    this.taken += Math.max(0, this.queued + added - messages)
    this.queued = messages
  }

  /** A replica could be idle, or be added, while all that is in the queue waits for its key. */
  private get isBlockedByKeys(): boolean {
    const { queue, runs, onBacklog } = this.stdin
    return !queue.next && queue.length > 0 && (onBacklog !== undefined || runs.some(({ load }) => load === 0))
  }
}
