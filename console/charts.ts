import { formatBytes } from '../client/format.js'
import type { ProcessStatus } from '../client/index.js'
import { byId, element, setChildren } from './dom.js'
import { formatRate, type Sample, sum, type Timeline, WINDOW_MS } from './timeline.js'

const WIDTH = 300
const HEIGHT = 48
/** The time axis grows by this much, until it is a minute long. */
const SPAN_STEP_MS = 15_000
const RATE_SPAN_MS = 1900

type Series = (sample: Sample, timeline: Timeline) => number

interface Chart {
  title: string
  format(value: number): string
  /** The round number at the top of the scale. */
  ceiling(highest: number): number
  series: Record<string, Series>
}

const RATES = { format: formatRate, ceiling: decimalCeiling }

const CHARTS: Chart[] = [
  {
    title: 'Messages',
    ...RATES,
    series: {
      sent: rateOf(({ ledger }) => ledger.stdin.sent),
      delivered: rateOf(({ ledger }) => ledger.stdin.delivered),
    },
  },
  {
    title: 'Buffered',
    format: formatBytes,
    ceiling: (highest) => 2 ** Math.ceil(Math.log2(Math.max(highest, 64))),
    series: {
      in: ({ status: { buffers } }) => buffers.stdin_writer + buffers.stdin_queue + buffers.stdin_pipe,
      out: ({ status: { buffers } }) => buffers.partial_line + buffers.subscribers,
    },
  },
  {
    title: 'Flushes',
    ...RATES,
    series: { in: rateOf(({ flushes }) => sum(flushes.stdin)), out: rateOf(({ flushes }) => sum(flushes.output)) },
  },
]

export function showCharts(timeline: Timeline): void {
  setChildren(
    byId('charts'),
    CHARTS.map((chart) => draw(chart, timeline)),
  )
}

function draw({ title, format, ceiling, series }: Chart, timeline: Timeline): HTMLElement {
  const { samples, latest } = timeline
  const lines = Object.entries(series).map(([label, read]) => ({
    label,
    values: samples.map((sample) => read(sample, timeline)),
  }))
  const top = ceiling(Math.max(...lines.flatMap(({ values }) => values)))
  const steps = Math.ceil((latest.time - (samples[0] ?? latest).time) / SPAN_STEP_MS)
  const span = Math.min(Math.max(steps, 1) * SPAN_STEP_MS, WINDOW_MS)
  const xs = samples.map(({ time }) => (WIDTH * (1 - (latest.time - time) / span)).toFixed(1))

  const picture = shape('svg', {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: 'none',
    'aria-hidden': 'true',
  })
  const caption = element('figcaption', '', element('h2', '', title))
  lines.forEach(({ label, values }, index) => {
    const points = values.map((value, at) => `${xs[at]},${(HEIGHT * (1 - value / top)).toFixed(1)}`).join(' ')
    picture.append(
      shape('polygon', { class: `series-${index}`, points: `${xs[0]},${HEIGHT} ${points} ${WIDTH},${HEIGHT}` }),
      shape('polyline', { class: `series-${index}`, points }),
    )
    caption.append(element('span', `key series-${index}`, `${label} `, element('b', '', format(values.at(-1) ?? 0))))
  })
  const plot = element(
    'div',
    'plot',
    axis('values', format(top), '0'),
    picture,
    axis('times', `${span / 1000} s ago`, 'now'),
  )
  return element('figure', '', caption, plot)
}

function axis(name: string, ...labels: string[]): HTMLElement {
  return element('div', `axis ${name}`, ...labels.map((label) => element('span', '', label)))
}

function rateOf(read: (status: ProcessStatus) => number): Series {
  // The first sample has no rate of its own, and a zero would draw a rise that never was.
  return (sample, timeline) =>
    timeline.rate(read, RATE_SPAN_MS, sample === timeline.samples[0] ? timeline.samples[1] : sample)
}

/** The least of 1, 2, 5, 10, 20 and so on that is high enough. */
function decimalCeiling(highest: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(highest, 1)))
  return power * ([1, 2, 5].find((step) => step * power >= highest) ?? 10)
}

function shape(tag: string, attributes: Record<string, string>): SVGElement {
  const created = document.createElementNS('http://www.w3.org/2000/svg', tag)
  for (const [name, value] of Object.entries(attributes)) created.setAttribute(name, value)
  return created
}
