import { Counter, Gauge, type Registry } from 'prom-client'
import type { Labels } from './histogram.js'

/** A number, or numbers nested by the values of the metric's labels, in their order. */
export type Tree = number | { [label: string]: Tree }

/** A name that ends in `_total` is a counter, and any other a gauge. */
export type Metric = [name: string, help: string, labels: string[], values: Tree]

/** A metric that is read from each process. `labels` are those besides `process`. */
export type ProcessMetric<Reading> = [name: string, help: string, labels: string[], measure: (reading: Reading) => Tree]

export function perProcess<Reading>(
  metrics: ProcessMetric<Reading>[],
  readings: (readonly [process: string, reading: Reading])[],
): Metric[] {
  return metrics.map(([name, help, labels, measure]) => {
    const values = Object.fromEntries(readings.map(([process, reading]) => [process, measure(reading)]))
    return [name, help, ['process', ...labels], values]
  })
}

export function register(registry: Registry, metrics: Metric[], prefix = ''): void {
  for (const [name, help, labelNames, values] of metrics) {
    const options = { name: `linegate_${prefix}${name}`, help, labelNames, registers: [registry] }
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options)
    for (const [labels, value] of leaves(values, labelNames)) metric.inc(labels, value)
  }
}

function leaves(tree: Tree, [label = '', ...rest]: string[], labels: Labels = {}): [Labels, number][] {
  if (typeof tree === 'number') return [[labels, tree]]
  return Object.entries(tree).flatMap(([value, branch]) => leaves(branch, rest, { ...labels, [label]: value }))
}
