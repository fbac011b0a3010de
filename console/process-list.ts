import { describeEnd, describeNextRun, plural, shorten } from '../client/format.js'
import type { ProcessStatus } from '../client/index.js'
import { byId, element, setChildren, setCurrent, setText } from './dom.js'
import { diagnose } from './path/diagnosis.js'
import { shownState, uptimeOf } from './summary.js'
import { formatRate, linesPrinted, type Timeline } from './timeline.js'

/** A shorter list is taken in at a glance. */
const SEARCHABLE_FROM = 10
const RATE_SPAN_MS = 5000
const SHOWN_CHARACTERS = 60

/** The entry that was last brought into view. */
let revealed: string | undefined

export function showProcessList(timelines: Map<string, Timeline>, selected: string | undefined): void {
  const list = byId('process-list')
  const search = byId<HTMLInputElement>('process-search')
  search.hidden = timelines.size < SEARCHABLE_FROM
  const wanted = search.hidden ? '' : search.value.trim().toLowerCase()
  let troubled = 0
  // The links themselves are kept, so that the keyboard's focus stays on one.
  while (list.children.length > timelines.size) list.lastElementChild?.remove()
  Array.from(timelines).forEach(([name, timeline], index) => {
    const link = (list.children[index] as HTMLAnchorElement | undefined) ?? list.appendChild(element('a', 'entry'))
    const pill = pillOf(timeline)
    const isTroubled = ['warn', 'bad'].includes(pill.dataset.tone ?? '')
    if (isTroubled) troubled++
    link.href = `#/${name}`
    link.hidden = !`${name} ${pill.textContent} ${isTroubled ? 'trouble' : ''}`.toLowerCase().includes(wanted)
    setCurrent(link, name === selected)
    setChildren(link, [element('b', '', name), pill, ...linesOf(timeline).map((line) => element('small', '', line))])
  })
  setText(byId('process-count'), troubled > 0 ? `${troubled} of ${timelines.size} in trouble` : String(timelines.size))
  if (selected !== revealed)
    list.querySelector('[aria-current]')?.scrollIntoView({ block: 'nearest', inline: 'nearest' })
  revealed = selected
}

function pillOf(timeline: Timeline): HTMLElement {
  const [state, stateTone] = shownState(timeline.latest.status)
  const { flag, tone } = diagnose(timeline)
  const pill = element('span', 'pill')
  setText(pill, flag ?? state, flag ? tone : stateTone)
  return pill
}

/** The rates have a line to themselves, so that an entry keeps its height as they change. */
function linesOf(timeline: Timeline): string[] {
  const { status } = timeline.latest
  const rate = (read: (then: ProcessStatus) => number): string => formatRate(timeline.rate(read, RATE_SPAN_MS))
  const isLive = status.state === 'running' || status.instances > 0
  const uptime = uptimeOf(status)
  const rates = isLive
    ? [`in ${rate(({ ledger }) => ledger.stdin.sent)}`, `out ${rate(linesPrinted)}`, uptime && `up ${uptime}`]
    : []
  const facts = [
    status.mode === 'per-connection' && plural(status.instances, 'session'),
    status.mcp && plural(status.mcp.sessions, 'session'),
    status.replicas && plural(status.replicas.length, 'replica'),
    status.deadLetters > 0 && plural(status.deadLetters, 'dead letter'),
    status.restarts > 0 && plural(status.restarts, 'restart'),
    status.nextRun && `next run ${describeNextRun(status.nextRun)}`,
    !isLive &&
      status.lastExit &&
      `last exit: ${status.lastExit.cause ?? shorten(describeEnd(status.lastExit), SHOWN_CHARACTERS)}`,
  ]
  return [rates, facts].map((parts) => parts.filter(Boolean).join(' · ')).filter(Boolean)
}
