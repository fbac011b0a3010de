import { formatBytes, formatCount } from '../client/format.js'
import { byId, element, setChildren } from './dom.js'
import { type Sample, sum, type Timeline, WINDOW_MS } from './timeline.js'

const WIDTH = 300
const HEIGHT = 48
const MIN_SPAN_MS = 10_000

interface Chart {
  title: string
  format(value: number): string
  /** A counter is drawn from its lowest value in view, or a long past would flatten the present. */
  counter?: true
  series: Record<string, (sample: Sample, timeline: Timeline) => number>
}

const CHARTS: Chart[] = [
  {
    title: 'Messages',
    format: formatCount,
    counter: true,
    series: {
      sent: ({ status }) => status.ledger.stdin.sent,
      delivered: ({ status }) => status.ledger.stdin.delivered,
    },
  },
  {
    title: 'Buffered',
    format: formatBytes,
    series: {
      in: ({ status: { buffers } }) => buffers.stdin_writer + buffers.stdin_queue + buffers.stdin_pipe,
      out: ({ status: { buffers } }) => buffers.partial_line + buffers.subscribers,
    },
  },
  {
    title: 'Flushes',
    format: (rate) => `${formatCount(Math.round(rate))}/s`,
    series: {
      in: (sample, timeline) => timeline.rate(({ flushes }) => sum(flushes.stdin), sample),
      out: (sample, timeline) => timeline.rate(({ flushes }) => sum(flushes.output), sample),
    },
  },
]

export function showCharts(timeline: Timeline): void {
  setChildren(
    byId('charts'),
    CHARTS.map((chart) => draw(chart, timeline)),
  )
}

function draw({ title, format, counter, series }: Chart, timeline: Timeline): HTMLElement {
  const { samples, latest } = timeline
  const lines = Object.entries(series).map(([label, read]) => ({
    label,
    values: samples.map((sample) => read(sample, timeline)),
  }))
  const all = lines.flatMap(({ values }) => values)
  const low = counter ? Math.min(...all) : 0
  const range = Math.max(...all) - low || 1
  const span = Math.min(Math.max(latest.time - (samples[0] ?? latest).time, MIN_SPAN_MS), WINDOW_MS)
  const xs = samples.map(({ time }) => (WIDTH * (1 - (latest.time - time) / span)).toFixed(1))

  const picture = shape('svg', {
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    preserveAspectRatio: 'none',
    'aria-hidden': 'true',
  })
  const caption = element('figcaption', '', element('h2', '', title))
  lines.forEach(({ label, values }, index) => {
    const points = values.map((value, at) => `${xs[at]},${(HEIGHT * (1 - (value - low) / range)).toFixed(1)}`).join(' ')
    picture.append(
      shape('polygon', { class: `series-${index}`, points: `${xs[0]},${HEIGHT} ${points} ${WIDTH},${HEIGHT}` }),
      shape('polyline', { class: `series-${index}`, points }),
    )
    caption.append(element('span', `key series-${index}`, `${label} `, element('b', '', format(values.at(-1) ?? 0))))
  })
  return element('figure', '', caption, picture)
}

function shape(tag: string, attributes: Record<string, string>): SVGElement {
  const created = document.createElementNS('http://www.w3.org/2000/svg', tag)
  for (const [name, value] of Object.entries(attributes)) created.setAttribute(name, value)
  return created
}
