import { formatCount } from '../client/format.js'
import type { ProcessStatus } from '../client/index.js'
import { byId, element, setChildren, setNotice, type Tone } from './dom.js'

const DIRECTIONS = ['stdin', 'output', 'routed'] as const

export function showLedger({ ledger, drops, protocol }: ProcessStatus): void {
  const rows = DIRECTIONS.filter((direction) => direction !== 'routed' || protocol === 'routed').map((direction) => {
    const { sent, delivered, pending, dropped } = ledger[direction]
    const cells = [cell(sent), cell(delivered), cell(pending, 'warn'), cell(dropped, 'bad')]
    return element('tr', '', element('th', '', direction), ...cells)
  })
  setChildren(byId('ledger'), rows)

  const reasons = DIRECTIONS.flatMap((direction) =>
    Object.entries(drops[direction])
      .filter(([, count]) => count > 0)
      .map(([reason, count]) => `${formatCount(count)} ${direction} (${reason})`),
  )
  setNotice(byId('drops'), reasons.length > 0 ? `Dropped: ${reasons.join(', ')}` : '')
}

function cell(count: number, alarm?: Tone): HTMLElement {
  const created = element('td', '', formatCount(count))
  if (alarm && count > 0) created.dataset.tone = alarm
  return created
}
