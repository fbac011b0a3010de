import { messageOf } from '../client/errors.js'
import { plural } from '../client/format.js'
import type { Client, DeadLetter } from '../client/index.js'
import { byId, element, setChildren, setNotice, timeOfDay } from './dom.js'
import { WINDOW_MS } from './timeline.js'

/** The list can be megabytes, so a reading for its count alone is followed by a long pause. */
const REST_MS = 5000
const REST_FACTOR = 100

let restUntil = 0

export async function refreshDeadLetterCount(client: Client): Promise<void> {
  const started = performance.now()
  if (started < restUntil || document.hidden) return
  restUntil = Number.POSITIVE_INFINITY
  // The routing page says why, if they cannot be listed.
  showCount(await client.deadLetters().catch(() => []))
  restUntil = performance.now() + Math.min(REST_MS + (performance.now() - started) * REST_FACTOR, WINDOW_MS)
}

function showCount({ length }: DeadLetter[]): void {
  setNotice(byId('routing-count'), length > 0 ? plural(length, 'dead letter') : '')
}

export async function showRouting(client: Client): Promise<void> {
  try {
    const [addresses, deadLetters] = await Promise.all([client.addresses(), client.deadLetters()])
    const owners = addresses.map(({ address, owner }) => row(element('code', '', address), owner))
    const newestFirst = deadLetters.toReversed().sort((a, b) => b.time.localeCompare(a.time))
    fill('addresses', owners, 'No address has an owner. A process with "protocol: routed" owns its name.')
    fill('dead-letters', newestFirst.map(deadLetterRow), 'None. An envelope that cannot be delivered appears here.')
    showCount(deadLetters)
    setNotice(byId('routing-error'), '')
  } catch (error) {
    setNotice(byId('routing-error'), messageOf(error))
  }
}

function deadLetterRow({ time, process, reason, detail, text }: DeadLetter): HTMLElement {
  const pill = element('span', 'pill', reason)
  pill.dataset.tone = 'bad'
  return row(timeOfDay(time), process, pill, detail, element('code', '', text))
}

function row(...cells: (Node | string)[]): HTMLElement {
  return element('tr', '', ...cells.map((cell) => element('td', '', cell)))
}

function fill(id: string, rows: HTMLElement[], whenEmpty: string): void {
  const placeholder = Object.assign(element('td', 'empty', whenEmpty), { colSpan: 5 })
  setChildren(byId(id), rows.length > 0 ? rows : [element('tr', '', placeholder)])
}
