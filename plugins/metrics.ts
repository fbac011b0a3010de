import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client'
import { BUCKET_SECONDS, routedAccount, type Timings } from '../src/core/ledger.js'
import type { ProcessStatus } from '../src/core/wire.js'
import type { Grant } from '../src/gateway/access.js'
import type { Gateway } from '../src/gateway/gateway.js'
import type { LocalProcess } from '../src/process/local.js'
import { GATEWAY } from '../src/routing/peer.js'
import { clusterMetrics, remoteSeries, remotesOf, type Tree } from './cluster-metrics.js'

export const METRICS_TYPE: string = Registry.PROMETHEUS_CONTENT_TYPE

type Labels = Record<string, string>
type Reading = ProcessStatus & ReturnType<LocalProcess['usage']>

function pick<Item>(items: Record<string, Item>, key: keyof Item): Tree {
  return Object.fromEntries(Object.entries(items).map(([name, item]) => [name, item[key] as number]))
}

/** Name, help, labels besides `process`, and where the numbers are. A name that ends in `_total` is a counter. */
const METRICS: [string, string, string[], (reading: Reading) => Tree][] = [
  ['messages_sent_total', 'Messages accepted.', ['direction'], ({ ledger }) => pick(ledger, 'sent')],
  ['messages_delivered_total', 'Messages that arrived.', ['direction'], ({ ledger }) => pick(ledger, 'delivered')],
  ['messages_pending', 'Messages in queues and pipes.', ['direction'], ({ ledger }) => pick(ledger, 'pending')],
  ['messages_dropped_total', 'Messages that will never arrive.', ['direction', 'reason'], ({ drops }) => drops],
  ['buffered_bytes', 'Bytes held at each stage.', ['buffer'], ({ buffers }) => buffers],
  ['flushes_total', 'Times that a buffer handed on what it held.', ['direction', 'reason'], ({ flushes }) => flushes],
  ['read_lines_total', 'Lines read from the child.', ['stream'], ({ read }) => pick(read, 'lines')],
  ['read_bytes_total', 'Bytes read from the child.', ['stream'], ({ read }) => pick(read, 'bytes')],
  ['invalid_lines_total', 'Lines that were not valid text.', ['stream'], ({ read }) => pick(read, 'invalid')],
  ['subscribers', 'Open streams.', [], ({ subscribers }) => subscribers],
  ['backpressure_seconds_total', 'Time in which output was not read.', [], (reading) => reading.backpressureSeconds],
  ['process_up', '1 while the process is running.', [], ({ state }) => Number(state === 'running')],
  ['process_instances', 'Children alive.', [], ({ instances }) => instances],
  ['process_restarts_total', 'Restarts, automatic or on request.', [], ({ restarts }) => restarts],
  ['process_cpu_seconds_total', 'CPU time of all runs and their descendants.', [], ({ cpuSeconds }) => cpuSeconds],
  [
    'process_resident_bytes',
    'Resident memory of the child and its descendants.',
    [],
    (reading) => reading.residentBytes,
  ],
]

let nodeMetrics: Registry | undefined

/** The line path only adds to plain numbers. They become metrics here, all from one reading, so the ledger balances. */
export async function scrape(gateway: Gateway, grant: Grant): Promise<string> {
  const registers = [new Registry()]
  const processes = [...gateway.local.values()].filter(({ name }) => grant.mayReach(name))
  const { cluster } = gateway
  const statusOf = (process: LocalProcess): ProcessStatus =>
    cluster?.registry.owned.get(process.name)?.ownStatus() ?? process.status()
  const readings = processes.map((process) => ({ ...statusOf(process), ...process.usage() }) as Reading)
  const remotes = remotesOf(cluster, grant)
  const parts = remotes.map((remote) => [remote.name, remoteSeries(remote)] as const)
  const add = (name: string, help: string, labelNames: string[], values: Tree): void => {
    const options = { name: `linegate_${name}`, help, labelNames, registers }
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options)
    for (const [labels, value] of leaves(values, labelNames)) metric.inc(labels, value)
  }
  for (const [name, help, labels, measure] of METRICS) {
    const far = parts.filter(([, series]) => name in series).map(([process, series]) => [process, series[name]])
    add(
      name,
      help,
      ['process', ...labels],
      Object.fromEntries([...far, ...readings.map((one) => [one.name, measure(one)])]),
    )
  }
  if (cluster) for (const metric of clusterMetrics(cluster, grant)) add(...metric)
  const senders = [...processes.map(({ name }) => name), ...(grant.mayReach(GATEWAY) ? [GATEWAY] : [])]
  const { counts } = gateway.router.deadLetters
  const deadLetters = senders.map((name) => [name, { ...routedAccount().dropped, ...counts.get(name) }])
  add(
    'dead_letters_total',
    'Envelopes not delivered, by sender.',
    ['process', 'reason'],
    Object.fromEntries(deadLetters),
  )

  const delivery = new CountedHistogram('linegate_delivery_seconds', 'Time from sent to delivered.', registers)
  const requests = new CountedHistogram('linegate_request_seconds', 'Time from a request to its reply.', registers)
  for (const { name: process, ledger } of processes) {
    for (const direction of ['stdin', 'output', 'routed'] as const) {
      delivery.load({ process, direction }, ledger[direction].timings)
    }
    requests.load({ process }, ledger.requests)
  }
  for (const { name, output } of remotes)
    delivery.load({ process: name, direction: 'output' }, output.ledger.output.timings)
  return Registry.merge([...registers, startNodeMetrics()]).metrics()
}

export function startNodeMetrics(): Registry {
  if (nodeMetrics) return nodeMetrics
  nodeMetrics = new Registry()
  // The default of 10 ms would wake an idle gateway a hundred times a second.
  collectDefaultMetrics({ register: nodeMetrics, eventLoopMonitoringPrecision: 100 })
  // Gauges whose names end in _total, which promtool rejects.
  for (const kind of ['handles', 'requests', 'resources']) nodeMetrics.removeSingleMetric(`nodejs_active_${kind}_total`)
  return nodeMetrics
}

function leaves(tree: Tree, [label = '', ...rest]: string[], labels: Labels = {}): [Labels, number][] {
  if (typeof tree === 'number') return [[labels, tree]]
  return Object.entries(tree).flatMap(([value, branch]) => leaves(branch, rest, { ...labels, [label]: value }))
}

/** prom-client's histogram takes one observation at a time. This one takes counts that are already in buckets. */
class CountedHistogram extends Histogram {
  private readonly values: { metricName: string; labels: Labels; value: number }[] = []

  constructor(
    private readonly fullName: string,
    private readonly description: string,
    registers: Registry[],
  ) {
    super({ name: fullName, help: description, registers })
  }

  load(labels: Labels, { buckets, sum }: Timings): void {
    let count = 0
    for (const [index, inBucket] of buckets.entries()) {
      count += inBucket
      const le = String(BUCKET_SECONDS[index] ?? '+Inf')
      this.values.push({ metricName: `${this.fullName}_bucket`, labels: { ...labels, le }, value: count })
    }
    this.values.push({ metricName: `${this.fullName}_sum`, labels, value: sum })
    this.values.push({ metricName: `${this.fullName}_count`, labels, value: count })
  }

  /** What the registry calls for the text format. */
  getForPromString(): object {
    return { name: this.fullName, help: this.description, type: 'histogram', values: this.values }
  }
}
