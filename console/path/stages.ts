import { formatBytes, formatCount, plural } from '../../client/format.js'
import { linesPrinted, sum, type Timeline } from '../timeline.js'

export type StageName = 'writer' | 'queue' | 'pipe' | 'child' | 'line buffer' | 'history' | 'subscribers'

/** Linux's default, which the gateway does not report. It only scales a gauge. */
const USUAL_PIPE_BYTES = 64 * 1024

export interface Stage {
  name: StageName
  purpose: string
  value: string
  count: string
  /** From 0 to 1; the child has no gauge. */
  fill?: number
  /** Whether anything entered this stage in the last second. */
  moving: boolean
}

export function stagesOf(timeline: Timeline): Stage[] {
  const { buffers, limits, ledger, flushes, durable, subscribers, instances, mode, state, ack, replicas, mcp } =
    timeline.latest.status
  const accepting = timeline.rate((status) => status.ledger.stdin.sent) > 0
  const reading = timeline.rate((status) => status.ledger.stdin.delivered) > 0
  const printing = timeline.rate((status) => status.read.stdout.bytes + status.read.stderr.bytes) > 0

  return [
    {
      name: 'writer',
      purpose: 'Holds input until a newline, a full buffer or a flush',
      ...gauge(buffers.stdin_writer, limits.capacity),
      count: `${formatCount(ledger.stdin.sent)} sent`,
      moving: accepting,
    },
    {
      name: 'queue',
      purpose: 'Input that waits for room in the pipe, or for the next run',
      ...gauge(buffers.stdin_queue, limits.queue),
      count: `of ${formatBytes(limits.queue)}${durable ? ' on disk' : ''}`,
      moving: accepting,
    },
    {
      name: 'pipe',
      purpose: 'Bytes that the child could read now. The count is of all the input that is not delivered yet',
      ...gauge(buffers.stdin_pipe, USUAL_PIPE_BYTES),
      count: `${formatCount(ledger.stdin.pending)} pending`,
      moving: reading || (accepting && buffers.stdin_queue === 0),
    },
    {
      name: 'child',
      purpose: 'The program',
      value: replicas
        ? `${instances} of ${replicas.length}`
        : mode === 'shared' && !mcp?.sessions
          ? state
          : `${formatCount(instances)} running`,
      count: `${formatCount(ledger.stdin.delivered)} ${ack ? 'answered' : 'read'}`,
      moving: reading,
    },
    {
      name: 'line buffer',
      purpose: 'Output that no newline has ended yet',
      ...gauge(buffers.partial_line, limits.maxLine),
      count: `${formatCount(sum(flushes.output))} flushed`,
      moving: printing,
    },
    {
      name: 'history',
      purpose: 'Recent output, kept for subscribers that are behind or that return',
      ...gauge(buffers.history, limits.history),
      count: `${plural(linesPrinted(timeline.latest.status), 'line')} in`,
      moving: printing,
    },
    {
      name: 'subscribers',
      purpose: 'Output that is due to a subscriber and not yet taken',
      ...gauge(buffers.subscribers, limits.history),
      count: `${formatCount(subscribers)} connected`,
      moving: timeline.rate((status) => status.ledger.output.delivered) > 0,
    },
  ]
}

/** A stage that holds anything shows a sliver at least. */
function gauge(bytes: number, limit: number): { value: string; fill: number } {
  return { value: formatBytes(bytes), fill: bytes === 0 ? 0 : Math.min(Math.max(bytes / limit, 0.04), 1) }
}
