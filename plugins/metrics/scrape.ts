import { Registry } from 'prom-client'
import type { ChildSet } from '../../src/child/child-set.js'
import type { Cluster } from '../../src/cluster/cluster.js'
import { type Ledger, routedAccount } from '../../src/core/ledger.js'
import type { IdempotencyCounts, ProcessStatus } from '../../src/core/wire.js'
import type { Grant } from '../../src/gateway/access.js'
import type { Gateway } from '../../src/gateway/gateway.js'
import { GATEWAY } from '../../src/routing/peer.js'
import { clusterMetrics, readerSeries, remotesOf } from './cluster.js'
import { CountedHistogram } from './histogram.js'
import { logFileMetrics } from './log-file.js'
import { type Metric, type ProcessMetric, perProcess, register, type Tree } from './metric.js'
import { type PoolReading, poolMetrics, poolShare } from './pools.js'

type Reading = ProcessStatus & ReturnType<ChildSet['usage']> & { counts: Ledger }

function pick<Item>(items: Record<string, Item>, key: keyof Item): Tree {
  return Object.fromEntries(Object.entries(items).map(([name, item]) => [name, item[key] as number]))
}

const METRICS: ProcessMetric<Reading>[] = [
  ['messages_sent_total', 'Messages accepted.', ['direction'], ({ ledger }) => pick(ledger, 'sent')],
  ['messages_delivered_total', 'Messages that arrived.', ['direction'], ({ ledger }) => pick(ledger, 'delivered')],
  ['messages_pending', 'Messages in queues and pipes.', ['direction'], ({ ledger }) => pick(ledger, 'pending')],
  ['messages_dropped_total', 'Messages that will never arrive.', ['direction', 'reason'], ({ drops }) => drops],
  ['messages_unanswered', 'Pending messages that a child has read.', [], ({ unanswered }) => unanswered],
  ['messages_redelivered_total', 'Messages written again after a run had read them.', [], (one) => one.redelivered],
  ['dead_letters_kept', 'Messages that were given up on, and can be retried.', [], (one) => one.deadLetters],
  ['dead_letters_evicted_total', 'Dead letters that newer ones pushed out.', [], (one) => one.deadLettersEvicted],
  ['buffered_bytes', 'Bytes held at each stage.', ['buffer'], ({ buffers }) => buffers],
  ['flushes_total', 'Times that a buffer handed on what it held.', ['direction', 'reason'], ({ flushes }) => flushes],
  ['read_lines_total', 'Lines read from the child.', ['stream'], ({ read }) => pick(read, 'lines')],
  ['read_bytes_total', 'Bytes read from the child.', ['stream'], ({ read }) => pick(read, 'bytes')],
  ['invalid_lines_total', 'Lines that were not valid text.', ['stream'], ({ read }) => pick(read, 'invalid')],
  ['requests_waiting', 'Requests that no child has been given yet.', [], ({ requests }) => requests.waiting],
  ['requests_open', 'Requests that a child has and has not answered.', [], ({ requests }) => requests.open],
  ['request_timeouts_total', 'Requests that got no reply in time.', [], ({ requestTimeouts }) => requestTimeouts],
  ['unsolicited_lines_total', 'Lines that nothing asked for.', [], ({ unsolicitedLines }) => unsolicitedLines],
  ['subscribers', 'Open streams.', [], ({ subscribers }) => subscribers],
  ['backpressure_seconds_total', 'Time in which output was not read.', [], (reading) => reading.backpressureSeconds],
  ['process_up', '1 while the process is running.', [], ({ state }) => Number(state === 'running')],
  ['process_instances', 'Children alive.', [], ({ instances }) => instances],
  ['process_restarts_total', 'Restarts, automatic or on request.', [], ({ restarts }) => restarts],
  ['process_stops_total', 'Runs that the gateway stopped by a rule.', ['cause'], ({ counts }) => counts.stops],
  ['process_probe_failures_total', 'Liveness probes that failed.', [], ({ counts }) => counts.probeFailures],
  ['process_skipped_runs_total', 'Scheduled times that passed without a run.', [], ({ counts }) => counts.skippedRuns],
  ['process_cpu_seconds_total', 'CPU time of all runs and their descendants.', [], ({ cpuSeconds }) => cpuSeconds],
  [
    'process_resident_bytes',
    'Resident memory of the child and its descendants.',
    [],
    (reading) => reading.residentBytes,
  ],
]

const KEY_METRICS: ProcessMetric<IdempotencyCounts>[] = [
  ['idempotency_keys', 'Idempotency keys that are remembered.', [], ({ keys }) => keys],
  ['idempotency_reply_bytes', 'Bytes of replies that are kept for repeats.', [], ({ bytes }) => bytes],
  ['idempotency_replays_total', 'Repeats of a key, which sent nothing.', [], ({ replays }) => replays],
  ['idempotency_evicted_total', 'Keys, or their replies, that a bound pushed out.', ['what'], ({ evicted }) => evicted],
]

const MCP_METRICS: ProcessMetric<NonNullable<ProcessStatus['mcp']>>[] = [
  ['mcp_sessions', 'Open MCP sessions.', [], ({ sessions }) => sessions],
  ['mcp_calls_total', 'MCP requests that are over.', ['outcome'], ({ calls }) => calls],
  ['mcp_dropped_total', 'MCP messages that were passed to nobody.', ['reason'], ({ dropped }) => dropped],
]

/** The line path only adds to plain numbers. They become metrics here, all from one reading, so the ledger balances. */
export function readMetrics(
  gateway: Gateway,
  cluster: Cluster | undefined,
  pools: PoolReading[],
  grant: Grant,
): Registry {
  const registry = new Registry()
  const registers = [registry]
  const processes = [...gateway.local.values()].filter(({ name }) => grant.mayReach(name))
  const readings = processes.map(
    (process) => ({ ...process.status(), ...process.children.usage(), counts: process.children.ledger }) as Reading,
  )
  const remotes = remotesOf(cluster, grant)
  const parts = remotes.map((remote) => [remote.name, readerSeries(remote.output)] as const)
  const poolParts = pools.map(([pool]) => [pool, readerSeries(pool.output)] as const)
  /** With the series of other gateways' processes, and with this gateway's share of each pool. */
  const withCluster = ([name, help, labels, own]: Metric): Metric => {
    const far = parts.map(([process, series]) => [process, series[name]] as const)
    const values = new Map([...far, ...Object.entries(own)])
    for (const [pool, readers] of poolParts)
      values.set(pool.name, poolShare(pool, name, values.get(pool.name), readers[name]))
    return [name, help, labels, Object.fromEntries([...values].filter(([, value]) => value !== undefined))]
  }
  const named = readings.map((reading) => [reading.name, reading] as const)
  register(registry, perProcess(METRICS, named).map(withCluster))
  if (cluster) register(registry, clusterMetrics(cluster, grant))
  register(registry, poolMetrics(pools), 'pool_')
  register(registry, logFileMetrics(readings))
  const senders = [...processes.map(({ name }) => name), ...(grant.mayReach(GATEWAY) ? [GATEWAY] : [])]
  const { counts } = gateway.router.deadLetters
  const deadLetters = senders.map((name) => [name, { ...routedAccount().dropped, ...counts.get(name) }])
  const undelivered = Object.fromEntries(deadLetters)
  register(registry, [
    ['dead_letters_total', 'Envelopes not delivered, by sender.', ['process', 'reason'], undelivered],
  ])
  const keepers = readings.flatMap<[string, IdempotencyCounts]>(({ name, idempotency }) =>
    idempotency ? [[name, idempotency]] : [],
  )
  if (grant.mayReach(GATEWAY)) keepers.push([GATEWAY, gateway.router.keyed.keys.counts])
  register(registry, perProcess(KEY_METRICS, keepers).map(withCluster))
  const servers = readings.flatMap(({ name, mcp }) => (mcp ? [[name, mcp] as const] : []))
  register(registry, perProcess(MCP_METRICS, servers))

  const delivery = new CountedHistogram('linegate_delivery_seconds', 'Time from sent to delivered.', registers)
  const requests = new CountedHistogram('linegate_request_seconds', 'Time from a request to its reply.', registers)
  for (const { name: process, ledger } of processes.map(({ children }) => children)) {
    const isPool = pools.some(([{ name }]) => name === process)
    for (const direction of isPool ? (['stdin'] as const) : (['stdin', 'output', 'routed'] as const)) {
      delivery.load({ process, direction }, ledger[direction].timings)
    }
    requests.load({ process }, ledger.requests)
  }
  for (const { name, output } of [...remotes, ...pools.map(([pool]) => pool)])
    delivery.load({ process: name, direction: 'output' }, output.ledger.output.timings)
  return registry
}
