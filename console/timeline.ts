import type { ProcessStatus } from '../client/index.js'

export const WINDOW_MS = 60_000
const MAX_SAMPLES = 600
/** Two readings can come almost at once, and one message between them is no flood. */
const SHORTEST_SPAN_MS = 500

const compact = new Intl.NumberFormat('en-US', { notation: 'compact' })

export interface Sample {
  time: number
  status: ProcessStatus
}

/** The last minute of one process's readings. */
export class Timeline {
  samples: Sample[] = []
  latest: Sample

  constructor(first: Sample) {
    this.latest = first
    this.samples.push(first)
  }

  add(sample: Sample): void {
    this.samples = countersFell(this.latest.status, sample.status)
      ? []
      : this.samples.filter(({ time }) => time >= sample.time - WINDOW_MS).slice(1 - MAX_SAMPLES)
    this.samples.push(sample)
    this.latest = sample
  }

  /** For how many milliseconds, up to the latest reading, `test` has been true without a break. */
  heldFor(test: (status: ProcessStatus) => boolean): number {
    const first = this.samples[this.samples.findLastIndex(({ status }) => !test(status)) + 1]
    return first ? this.latest.time - first.time : 0
  }

  /** How fast a counter rose, a second, over `span` milliseconds or as many as there are, up to a given sample. */
  rate(read: (status: ProcessStatus) => number, span = 900, end: Sample = this.latest): number {
    const start = this.samples.findLast(({ time }) => time <= end.time - span) ?? this.samples[0] ?? end
    // A pool's sums fall when a gateway leaves it.
    const rise = Math.max(read(end.status) - read(start.status), 0)
    return (rise * 1000) / Math.max(end.time - start.time, SHORTEST_SPAN_MS)
  }
}

/** They do when the gateway has been restarted, and then the older readings describe something else. */
function countersFell(before: ProcessStatus, after: ProcessStatus): boolean {
  return (
    after.run < before.run ||
    after.ledger.stdin.sent < before.ledger.stdin.sent ||
    after.read.stdout.bytes < before.read.stdout.bytes
  )
}

export function sum(counts: Record<string, number> | number[]): number {
  return Object.values(counts).reduce((total, count) => total + count, 0)
}

export function linesPrinted({ read }: ProcessStatus): number {
  return read.stdout.lines + read.stderr.lines
}

/** As `0.4/s`, `120/s` or `35K/s`. */
export function formatRate(rate: number): string {
  return `${compact.format(Math.round(rate * 10) / 10)}/s`
}
