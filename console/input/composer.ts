import { messageOf } from '../../client/errors.js'
import type { Receipt } from '../../client/index.js'
import { byId, element, setText, type Tone } from '../dom.js'
import { Recall } from './recall.js'

const MAX_FATES = 50
const SHOWN_CHARACTERS = 300

type Fate = Receipt | { status: 'refused'; reason: string }
type Send = (text: string) => Promise<Receipt>

const TONES: Record<Fate['status'], Tone> = {
  pending: 'warn',
  delivered: 'good',
  dropped: 'bad',
  refused: 'bad',
  unknown: 'warn',
}

const recall = new Recall()

/** The Message box, and the fate of each message sent from it. */
export function attachComposer(send: Send, signal: AbortSignal): void {
  const form = byId<HTMLFormElement>('composer')
  const box = byId<HTMLTextAreaElement>('message')
  byId('fates').replaceChildren()

  const submit = (event: Event): void => {
    event.preventDefault()
    recall.add(box.value)
    void track(box.value, send)
    box.value = ''
  }
  const press = (event: KeyboardEvent): void => {
    if (event.isComposing || event.shiftKey) return
    if (event.key === 'Enter') submit(event)
    const recalled = recallFor(event.key, box)
    if (recalled === undefined) return
    event.preventDefault()
    box.value = recalled
  }
  form.addEventListener('submit', submit, { signal })
  box.addEventListener('keydown', press, { signal })
}

/** Within a text of several lines, the arrows move the caret until it reaches the edge. */
function recallFor(key: string, { value, selectionStart, selectionEnd }: HTMLTextAreaElement): string | undefined {
  if (key === 'ArrowUp' && !value.slice(0, selectionStart).includes('\n')) return recall.older(value)
  if (key === 'ArrowDown' && !value.slice(selectionEnd).includes('\n')) return recall.newer()
  return undefined
}

async function track(text: string, send: Send): Promise<void> {
  const list = byId('fates')
  const pill = element('span', 'pill')
  const reason = element('small')
  const show = (fate: Fate): void => {
    setText(pill, fate.status, TONES[fate.status])
    setText(reason, 'reason' in fate ? fate.reason : '')
    list.scrollTop = list.scrollHeight
  }
  list.append(element('li', '', element('code', '', text.slice(0, SHOWN_CHARACTERS)), pill, reason))
  if (list.children.length > MAX_FATES) list.firstElementChild?.remove()
  show({ status: 'pending' })
  show(await send(text).catch((error: unknown): Fate => ({ status: 'refused', reason: messageOf(error) })))
}
