import { formatBytes, formatCount } from '../../client/format.js'
import type { ProcessDetails, ProcessStatus } from '../../client/index.js'
import type { Durations } from '../../src/core/wire.js'
import { sum } from '../timeline.js'

/** CPU time comes in hundredths of a second, so a shorter span is too coarse. */
const CPU_SPAN_MS = 3000
const UNKNOWN = '–'

export interface Figure {
  title: string
  value: string
  note: string
}

/** `readings` are those of the last minute, oldest first, and there is at least one. */
export function figuresOf(readings: ProcessDetails[], { ack, instances }: ProcessStatus): Figure[] {
  const [first, last] = [readings[0], readings.at(-1)] as [ProcessDetails, ProcessDetails]
  const { residentBytes } = last
  const children = instances === 0 ? 'no child' : instances === 1 ? 'resident' : `${formatCount(instances)} children`
  return [
    cpu(readings, last),
    { title: 'Memory', value: residentBytes ? formatBytes(residentBytes) : UNKNOWN, note: children },
    // With `ack` every message has an answer, and a request is one of them.
    replyTime(ack ? first.deliveries : first.replies, ack ? last.deliveries : last.replies),
  ]
}

/** False after a gateway's restart, or when the gateways of a pool have changed. */
export function continues(before: ProcessDetails, after: ProcessDetails): boolean {
  return (
    String(before.nodes) === String(after.nodes) &&
    (after.cpuSeconds ?? 0) >= (before.cpuSeconds ?? 0) &&
    after.replies.sum >= before.replies.sum &&
    after.deliveries.sum >= before.deliveries.sum
  )
}

function cpu(readings: ProcessDetails[], last: ProcessDetails): Figure {
  if (last.cpuSeconds === null) return { title: 'CPU', value: UNKNOWN, note: 'not measured' }
  const age = ({ time }: ProcessDetails): number => Date.parse(last.time) - Date.parse(time)
  const start = readings.findLast((reading) => age(reading) >= CPU_SPAN_MS) ?? readings[0] ?? last
  const percent = ((last.cpuSeconds - (start.cpuSeconds ?? 0)) * 100_000) / age(start)
  return {
    title: 'CPU',
    value: age(start) > 0 ? `${percent.toFixed(percent < 10 ? 1 : 0)}%` : UNKNOWN,
    note: 'of one core',
  }
}

/** Over the readings' span if any reply came in it, and otherwise over all that there have been. */
function replyTime(before: Durations, after: Durations): Figure {
  const recent = after.counts.map((count, at) => count - (before.counts[at] ?? 0))
  const [counts, seconds] = sum(recent) > 0 ? [recent, after.sum - before.sum] : [after.counts, after.sum]
  const total = sum(counts)
  if (total === 0) return { title: 'Reply time', value: UNKNOWN, note: 'no reply yet' }
  const bound = after.bounds.find((_, at) => sum(counts.slice(0, at + 1)) >= 0.95 * total)
  const tail = bound ? `95% within ${formatSeconds(bound)}` : `5% over ${formatSeconds(after.bounds.at(-1) ?? 0)}`
  return { title: 'Reply time', value: formatSeconds(seconds / total), note: total === 1 ? 'one reply' : tail }
}

function formatSeconds(seconds: number): string {
  const [amount, unit] = seconds < 0.9995 ? [seconds * 1000, 'ms'] : [seconds, 's']
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))} ${unit}`
}
