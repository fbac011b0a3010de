import { describeEnd, formatBytes, formatCount, formatSpan, plural } from '../../client/format.js'
import type { ProcessStatus } from '../../client/index.js'
import type { Tone } from '../dom.js'
import type { Timeline } from '../timeline.js'
import type { StageName } from './stages.js'

/** Shorter waits are ordinary traffic. */
const PATIENCE_MS = 1400
/** One job may well keep a worker for seconds. */
const WORKER_PATIENCE_MS = 10_000

export interface Diagnosis {
  tone: Tone
  title: string
  detail: string
  /** The stages at fault. */
  stages: StageName[]
  /** A word for the list of processes. */
  flag?: string
}

/** Answers "where did my message go?" with the first thing along the path that is wrong. */
export function diagnose(timeline: Timeline): Diagnosis {
  const { status } = timeline.latest
  const lasts = (test: (earlier: ProcessStatus) => boolean): boolean => timeline.heldFor(test) >= PATIENCE_MS
  const { stdin } = status.ledger
  const written = status.read.stdout.bytes

  if (status.mode === 'shared' && status.state !== 'running' && status.instances === 0) return notRunning(status)
  if (lasts(({ backpressure }) => backpressure)) return heldUp(status)
  if (lasts(({ requests }) => requests.waiting > 0)) return callersWaiting(status)
  if (status.replicas?.some(({ state }) => state === 'failed')) return replicasFailed(status)
  const isUnmoved = ({ ledger }: ProcessStatus): boolean => ledger.stdin.delivered === stdin.delivered
  if (status.replicas || status.ack) {
    const stillFor = timeline.heldFor((then) => then.ledger.stdin.pending > 0 && isUnmoved(then))
    if (stillFor >= WORKER_PATIENCE_MS) return stalled(status, stillFor)
  } else if (lasts((then) => unread(then) > 0 && isUnmoved(then))) return notReading(status)
  if (lasts(({ buffers }) => buffers.stdin_writer > 0)) return heldByWriter(status)
  if (lasts(({ buffers, read }) => buffers.partial_line > 0 && read.stdout.bytes === written)) return unfinished(status)
  if (keepsCallersWaiting(timeline)) return silent(status)
  if (status.deadLetters > 0) return givenUp(status)
  if ((status.replicas || status.ack) && stdin.pending > 0) return working(status)
  // Replicas that have read one message each are only busy.
  const inHand = status.replicas?.length ?? 0
  const hasRead = lasts((then) => then.instances > 0 && then.ledger.stdin.delivered > inHand)
  return written === 0 && hasRead && status.requests.open === 0 ? consuming(status) : flowing(status)
}

/** To print nothing is a fault only if somebody waits for a reply, or has lately given up on one. */
function keepsCallersWaiting(timeline: Timeline): boolean {
  const { status } = timeline.latest
  const isQuiet = ({ read }: ProcessStatus): boolean => read.stdout.bytes === status.read.stdout.bytes
  if (timeline.samples.some((then) => isQuiet(then.status) && then.status.requestTimeouts < status.requestTimeouts))
    return true
  // An MCP client may keep a request open for as long as it listens.
  return !status.mcp && timeline.heldFor((then) => isQuiet(then) && then.requests.open > 0) >= WORKER_PATIENCE_MS
}

function unread({ buffers }: ProcessStatus): number {
  return buffers.stdin_queue + buffers.stdin_pipe
}

function notRunning({ state, lastExit, ledger, replicas, nextRun }: ProcessStatus): Diagnosis {
  if (replicas?.length === 0 && state === 'stopped') {
    const detail = `${plural(ledger.stdin.pending, 'message')} waiting. Work starts one if the process is started and has a range; otherwise scale it.`
    return { tone: 'quiet', title: 'It has no replicas now.', detail, stages: ['child'] }
  }
  const ending = lastExit ? `Its last run ended (${describeEnd(lastExit)}). ` : ''
  const waiting =
    ledger.stdin.pending > 0 ? `Waiting for the next run: ${plural(ledger.stdin.pending, 'message')}.` : ''
  const tone = state === 'failed' || state === 'unreachable' ? 'bad' : state === 'backoff' ? 'warn' : 'quiet'
  const title =
    state === 'unreachable'
      ? 'Its gateway is out of reach.'
      : nextRun
        ? 'It waits for its next scheduled run.'
        : 'No child is running.'
  const isScheduled = nextRun && tone === 'quiet'
  return { tone, title, detail: ending + waiting, stages: ['child'], ...(isScheduled && { flag: 'scheduled' }) }
}

function heldUp({ protocol, logFile }: ProcessStatus): Diagnosis {
  const others = `${protocol === 'routed' ? ' or a recipient' : ''}${logFile ? ' or the log file' : ''}`
  const reader = `A subscriber${others}`
  const detail = `${reader} is behind, so the gateway has stopped reading. With "slow: skip" a subscriber takes a gap instead.`
  return {
    tone: 'warn',
    title: 'A slow reader is holding up the child.',
    detail,
    stages: ['subscribers'],
    flag: 'held up',
  }
}

function callersWaiting({ requests, requestTimeouts }: ProcessStatus): Diagnosis {
  const timeouts = requestTimeouts > 0 ? ` ${plural(requestTimeouts, 'request')} timed out so far.` : ''
  const detail = `${plural(requests.waiting, 'request')} waiting for a turn, and ${requests.open} with the child.${timeouts}`
  return { tone: 'warn', title: 'Callers are waiting for the child.', detail, stages: ['child'], flag: 'busy' }
}

function notReading(status: ProcessStatus): Diagnosis {
  const { stdin_queue, stdin_pipe } = status.buffers
  const stages: StageName[] = []
  if (stdin_queue > 0) stages.push('queue')
  if (stdin_pipe > 0) stages.push('pipe')
  return {
    tone: 'bad',
    title: 'Jam: the child is not reading.',
    detail: `${plural(status.ledger.stdin.pending, 'message')} (${formatBytes(unread(status))}) stuck in the ${stages.join(' and the ')}. A restart hands them to the next run.`,
    stages,
    flag: 'jammed',
  }
}

function replicasFailed({ replicas = [] }: ProcessStatus): Diagnosis {
  const failed = replicas.filter(({ state }) => state === 'failed').length
  const title = `${failed} of ${plural(replicas.length, 'replica')} failed for good.`
  const detail = 'The others carry on. Read the output for the cause, then restart the process.'
  return { tone: 'warn', title, detail, stages: ['child'], flag: 'degraded' }
}

function stalled(status: ProcessStatus, milliseconds: number): Diagnosis {
  const { unanswered, replicas, ledger } = status
  if (unanswered === 0 && !replicas && unread(status) > 0) return notReading(status)
  const span = formatSpan(milliseconds)
  const title = unanswered > 0 ? `No answer has come for ${span}.` : `No replica has taken a message for ${span}.`
  const detail =
    unanswered > 0
      ? `${plural(unanswered, 'message')} unanswered. If the work is not that slow, check that the child flushes a line that matches "ack.line"; "ack.timeout" ends a run that hangs.`
      : `${plural(ledger.stdin.pending, 'message')} waiting. The replicas are busy or hung.`
  return { tone: 'warn', title, detail, stages: ['child'], flag: 'stalled' }
}

function givenUp({ deadLetters }: ProcessStatus): Diagnosis {
  const detail = `${plural(deadLetters, 'dead letter')} kept. Mend the cause, then retry.`
  return { tone: 'warn', title: 'Not every message was handled.', detail, stages: [], flag: 'dead letters' }
}

function working({ ledger, unanswered, ack }: ProcessStatus): Diagnosis {
  const waiting = `${plural(ledger.stdin.pending - unanswered, 'message')} waiting for a turn`
  const detail = ack ? `${formatCount(unanswered)} unanswered, and ${waiting}.` : `${waiting}.`
  return { tone: 'good', title: 'At work.', detail, stages: [] }
}

function heldByWriter({ flush, buffers, limits }: ProcessStatus): Diagnosis {
  const release = flush === 'block' ? `it has ${formatBytes(limits.capacity)}` : 'a newline comes'
  const detail = `It keeps ${formatBytes(buffers.stdin_writer)} until ${release}, or until a flush.`
  return { tone: 'warn', title: 'The writer is holding input.', detail, stages: ['writer'] }
}

function unfinished({ buffers }: ProcessStatus): Diagnosis {
  const detail = `No newline has followed its last ${formatBytes(buffers.partial_line)}. If that is a prompt, set "stdout.partialAfter: 100ms".`
  return { tone: 'warn', title: 'The child left a line unfinished.', detail, stages: ['line buffer'] }
}

function silent(status: ProcessStatus): Diagnosis {
  const detail = `It ${whyNoOutput(status)}`
  return {
    tone: 'warn',
    title: 'The child reads requests but does not reply.',
    detail,
    stages: ['child'],
    flag: 'no reply',
  }
}

function consuming(status: ProcessStatus): Diagnosis {
  const detail = `It has printed nothing. If you expect output, it ${whyNoOutput(status)}`
  return { tone: 'good', title: 'The child reads its messages.', detail, stages: [] }
}

function whyNoOutput({ buffering }: ProcessStatus): string {
  return buffering === 'tty'
    ? 'may be waiting for more input, or for the end of it.'
    : 'may be buffering: have it flush, or set "stdout.buffering: tty" (--tty).'
}

function flowing({ ledger: { stdin }, state, requests }: ProcessStatus): Diagnosis {
  const unanswered = requests.waiting + requests.open
  if (unanswered > 0) {
    return { tone: 'good', title: 'At work.', detail: `${plural(unanswered, 'request')} not answered yet.`, stages: [] }
  }
  const detail = stdin.pending > 0 ? `${plural(stdin.pending, 'message')} on the way.` : 'No message is waiting.'
  return { tone: 'good', title: state === 'starting' ? 'Starting.' : 'Clear.', detail, stages: [] }
}
