import type {
  DeadLetterReason,
  Durations,
  FlushReason,
  OutputDropReason,
  ReadCounts,
  StdinDropReason,
  StopCause,
  StreamName,
  Tally,
} from './wire.js'

export const BUCKET_SECONDS: readonly number[] = [0.0005, 0.001, 0.005, 0.025, 0.1, 0.5, 1, 5, 30, 120]

/** A histogram in plain numbers, which takes a whole batch in one observation. */
export class Timings {
  /** One count for each of `BUCKET_SECONDS`, and a last one for all beyond. */
  readonly buckets: number[] = new Array(BUCKET_SECONDS.length + 1).fill(0)
  sum = 0

  observe(milliseconds: number, count = 1): void {
    const seconds = Math.max(0, milliseconds / 1000)
    let index = 0
    while (index < BUCKET_SECONDS.length && seconds > (BUCKET_SECONDS[index] as number)) index++
    this.buckets[index] = (this.buckets[index] as number) + count
    this.sum += seconds * count
  }

  get durations(): Durations {
    return { bounds: [...BUCKET_SECONDS], counts: [...this.buckets], sum: this.sum }
  }
}

/** One direction of the ledger. It has no `pending`: that is measured from the queues, so the equation is a check. */
export class Account<Reason extends string> {
  sent = 0
  delivered = 0
  readonly timings = new Timings()

  constructor(readonly dropped: Record<Reason, number>) {}

  deliver(count: number, sentAt: number): void {
    this.delivered += count
    this.timings.observe(Date.now() - sentAt, count)
  }

  drop(count: number, reason: Reason): void {
    this.dropped[reason] += count
  }

  tally(pending: number): Tally {
    const dropped = Object.values<number>(this.dropped).reduce((sum, count) => sum + count, 0)
    return { sent: this.sent, delivered: this.delivered, pending, dropped }
  }
}

export function routedAccount(): Account<DeadLetterReason> {
  return new Account({ unknown_address: 0, queue_full: 0, exited: 0, forged_src: 0, malformed: 0 })
}

/** Everything that is counted for one process. All its children share one. */
export class Ledger {
  readonly stdin = new Account<StdinDropReason>({ exited: 0, cancelled: 0, attempts: 0, storage: 0 })
  readonly output = new Account<OutputDropReason>({ overrun: 0, stalled: 0, disconnected: 0 })
  readonly routed = routedAccount()
  readonly flushes = { stdin: noFlushes(), output: noFlushes() }
  readonly read: Record<StreamName, ReadCounts> = { stdout: nothingRead(), stderr: nothingRead() }
  readonly requests = new Timings()
  /** Written to sockets but not yet taken by the operating system. It outlives a subscriber that is being closed. */
  readonly inFlight = { lines: 0, bytes: 0 }
  /** Runs that the gateway stopped by a rule. */
  readonly stops: Record<StopCause, number> = { live: 0, memory: 0, runtime: 0, watch: 0, ack_timeout: 0 }
  probeFailures = 0
  skippedRuns = 0
  restarts = 0
  redelivered = 0
  /** Of pauses and runs that are over; the present ones are added when someone asks. */
  backpressureSeconds = 0
  cpuSeconds = 0
  requestTimeouts = 0
  unsolicitedLines = 0

  requestTimedOut(milliseconds: number): void {
    this.requestTimeouts++
    this.requests.observe(milliseconds)
  }
}

function noFlushes(): Record<FlushReason, number> {
  return { newline: 0, capacity: 0, explicit: 0, idle: 0, close: 0 }
}

function nothingRead(): ReadCounts {
  return { lines: 0, bytes: 0, invalid: 0 }
}
