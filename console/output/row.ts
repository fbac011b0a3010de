import { element, timeOfDay } from '../dom.js'
import type { Span } from './ansi.js'
import type { Entry } from './scrollback.js'

export function createRow({ kind, time, spans, tags }: Entry): HTMLElement {
  const text = element('span', 'text', ...spans.map(createSpan), ...tags.map(createTag))
  const row = element('div', `row ${kind}`, text)
  // The style sheet prints times and tags, which keeps them out of text that is copied.
  if (time) row.dataset.time = timeOfDay(time)
  return row
}

function createTag(label: string): HTMLElement {
  const tag = element('span', 'tag')
  tag.dataset.label = label
  return tag
}

function createSpan({ text, style }: Span): Node | string {
  if (!Object.values(style).some(Boolean)) return text
  const { colour, background, inverse } = style
  const classes = (['bold', 'dim', 'italic', 'underline'] as const).filter((name) => style[name])
  const span = element('span', classes.join(' '), text)
  span.style.color = inverse ? (background ?? 'var(--surface)') : (colour ?? '')
  span.style.backgroundColor = inverse ? (colour ?? 'var(--text)') : (background ?? '')
  return span
}
