import { messageOf } from '../client/errors.js'
import type { Client, DeadLetter } from '../client/index.js'
import { byId, element, setChildren, setNotice, timeOfDay } from './dom.js'

export async function showRouting(client: Client): Promise<void> {
  try {
    const [addresses, deadLetters] = await Promise.all([client.addresses(), client.deadLetters()])
    const owners = addresses.map(({ address, owner }) => row(element('code', '', address), owner))
    const newestFirst = deadLetters.toReversed().sort((a, b) => b.time.localeCompare(a.time))
    fill('addresses', owners, 'No address has an owner. A process with "protocol: routed" owns its name.')
    fill('dead-letters', newestFirst.map(deadLetterRow), 'None. An envelope that cannot be delivered appears here.')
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
