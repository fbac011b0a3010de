import { Timings } from '../../core/ledger.js'
import type { Durations, ProcessDetails, ProcessStatus } from '../../core/wire.js'
import { leadingState } from '../../process/replicas.js'
import type { PoolPart } from '../link/methods.js'
import type { PoolRecord } from './record.js'
import type { PoolStreams } from './streams.js'

/** What JetStream has counted for a pool. */
export interface Figures {
  sent: number
  pending: number
  pendingBytes: number
  /** Deliveries besides each message's first. */
  redelivered: number
  /** Dead letters: all that there have been, and those that are kept. */
  dead: number
  deadKept: number
  keys: number
  replyBytes: number
}

const NO_FIGURES = {
  sent: 0,
  pending: 0,
  pendingBytes: 0,
  redelivered: 0,
  dead: 0,
  deadKept: 0,
  keys: 0,
  replyBytes: 0,
}
const NO_COUNTS = { redelivered: 0, exited: 0, cancelled: 0, removed: 0 }
/** For these, the pool's value is the sum over its gateways. */
const SUMMED = [
  'run',
  'restarts',
  'instances',
  'buffers',
  'flushes',
  'read',
  'requests',
  'requestTimeouts',
  'unsolicitedLines',
  'unanswered',
] as const

export async function figuresOf(streams: PoolStreams): Promise<Figures> {
  const states = (['work', 'dead', 'keys', 'replies'] as const).map(async (kind) => (await streams.info(kind))?.state)
  const [{ delivered }, work, dead, keys, replies] = await Promise.all([streams.consumerInfo(), ...states])
  if (!work || !dead || !keys || !replies) throw new Error('a stream is missing')
  return {
    sent: work.last_seq,
    pending: work.messages,
    pendingBytes: work.bytes,
    redelivered: Math.max(0, delivered.consumer_seq - delivered.stream_seq),
    dead: dead.last_seq,
    deadKept: dead.messages,
    keys: keys.messages,
    replyBytes: replies.bytes,
  }
}

/** The part of a status that JetStream keeps, and that outlives every gateway. */
export function queueStatus(
  { sent, pending, redelivered, dead, deadKept }: Figures = NO_FIGURES,
  { exited, cancelled, removed, ...counts }: PoolRecord['counts'] = NO_COUNTS,
): Pick<ProcessStatus, 'redelivered' | 'deadLetters' | 'deadLettersEvicted'> & {
  tally: ProcessStatus['ledger']['stdin']
  drops: ProcessStatus['drops']['stdin']
} {
  // A drop is counted just before its message leaves the queue.
  const dropped = Math.min(dead + exited + cancelled, sent - pending)
  return {
    tally: { sent, delivered: sent - pending - dropped, pending, dropped },
    drops: { exited, cancelled, attempts: dead },
    redelivered: redelivered + counts.redelivered,
    deadLetters: deadKept,
    deadLettersEvicted: Math.max(0, dead - deadKept - removed),
  }
}

/** `template` is some member's status, which has the pool's settings. */
export function poolStatus(
  template: ProcessStatus,
  record: PoolRecord | undefined,
  figures: Figures | undefined,
  parts: PoolPart[],
): ProcessStatus {
  const members = parts.flatMap(({ own }) => own ?? []).sort((a, b) => `${a.node}`.localeCompare(`${b.node}`))
  const sums = Object.fromEntries(
    SUMMED.map((key) => [
      key,
      sumOf(
        template[key],
        members.map((one) => one[key]),
      ),
    ]),
  )
  const { node, ...base } = { ...template, ...sums }
  const outputs = parts.map((part) => part.output)
  const { subscribers, output, drops: outputDrops } = sumOf(outputs[0] as PoolPart['output'], outputs)
  const { tally, drops, ...queue } = queueStatus(figures, record?.counts)
  const exits = members.flatMap(({ lastExit }) => lastExit ?? []).sort((a, b) => a.time.localeCompare(b.time))
  return {
    ...base,
    ...queue,
    state: leadingState(members.map(({ state }) => state)),
    lastExit: exits.at(-1) ?? null,
    startedAt: members.flatMap(({ startedAt }) => startedAt ?? []).sort()[0] ?? null,
    subscribers,
    backpressure: members.some(({ backpressure }) => backpressure),
    ledger: { ...base.ledger, stdin: tally, output },
    drops: { ...base.drops, stdin: drops, output: outputDrops },
    buffers: { ...base.buffers, stdin_queue: figures?.pendingBytes ?? 0 },
    durable: true,
    pool: { nodes: members.map((member) => member.node as string) },
    replicas: members.flatMap((member) => member.replicas?.map((replica) => ({ ...replica, node: member.node })) ?? []),
    idempotency: {
      epoch: record?.epoch ?? '',
      keys: figures?.keys ?? 0,
      bytes: figures?.replyBytes ?? 0,
      replays: parts.reduce((sum, { replays }) => sum + replays, 0),
      evicted: { keys: 0, replies: 0 },
    },
  }
}

/** The gateways' commands may differ, and the first one's is given. */
export function poolDetails(members: ProcessDetails[]): ProcessDetails {
  const total = (key: 'cpuSeconds' | 'residentBytes'): number | null => {
    const measured = members.flatMap((member) => member[key] ?? [])
    return measured.length > 0 ? sumOf(0, measured) : null
  }
  const add = (all: Durations, { counts, sum }: Durations): Durations => ({
    bounds: all.bounds,
    counts: all.counts.map((count, at) => count + (counts[at] ?? 0)),
    sum: all.sum + sum,
  })
  const none = new Timings().durations
  return {
    ...members[0],
    time: new Date().toISOString(),
    cpuSeconds: total('cpuSeconds'),
    residentBytes: total('residentBytes'),
    replies: members.map(({ replies }) => replies).reduce(add, none),
    deliveries: members.map(({ deliveries }) => deliveries).reduce(add, none),
    nodes: members.flatMap(({ nodes = [] }) => nodes).sort(),
  }
}

/** Adds up numbers, or the numbers in objects that are formed like `shape`. */
function sumOf<T>(shape: T, values: T[]): T {
  if (typeof shape === 'number') return (values as number[]).reduce((sum, value) => sum + (value ?? 0), 0) as T
  const keys = Object.keys(shape as object) as (keyof T)[]
  return Object.fromEntries(
    keys.map((key) => [
      key,
      sumOf(
        shape[key],
        values.map((value) => value?.[key]),
      ),
    ]),
  ) as T
}
