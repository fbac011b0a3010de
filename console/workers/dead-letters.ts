import { messageOf } from '../../client/errors.js'
import { formatCount, plural, shorten } from '../../client/format.js'
import type { Client, MessageDeadLetter, ProcessStatus } from '../../client/index.js'
import { byId, element, setChildren, setText, timeOfDay } from '../dom.js'

const SHOWN_LETTERS = 50
const SHOWN_CHARACTERS = 300
/** The list can be many megabytes, so a slow reading is followed by a pause of this many times its length. */
const REST_FACTOR = 10
const LONGEST_REST_MS = 10_000

/** Makes a call for a button, and shows its failure. */
export type Act = (call: () => Promise<unknown>) => void

/** A process's dead letters, newest first. They are fetched only when the status says that they have changed. */
export class DeadLetterList {
  readonly #list: () => Promise<MessageDeadLetter[]>
  readonly #signal: AbortSignal
  #shownVersion: string | undefined
  #restUntil = 0

  constructor(client: Client, name: string, act: Act, signal: AbortSignal) {
    this.#list = () => client.processDeadLetters(name)
    this.#signal = signal
    const retryOne = ({ target }: Event): void => {
      if (target instanceof HTMLButtonElement) act(() => client.retryDeadLetters(name, [Number(target.value)]))
    }
    const clear = (): void => {
      if (confirm(`Forget all dead letters of ${name}?`)) act(() => client.clearDeadLetters(name))
    }
    byId('letters').replaceChildren()
    byId('letters').addEventListener('click', retryOne, { signal })
    byId('retry-all').addEventListener('click', () => act(() => client.retryDeadLetters(name)), { signal })
    byId('clear-all').addEventListener('click', clear, { signal })
  }

  show({ deadLetters, deadLettersEvicted, ledger }: ProcessStatus): void {
    byId('given-up').hidden = !deadLetters
    const notes = [
      deadLetters > SHOWN_LETTERS ? `the newest ${SHOWN_LETTERS} of ${formatCount(deadLetters)}` : 'newest first',
      deadLettersEvicted > 0 && `${formatCount(deadLettersEvicted)} older ones evicted`,
    ]
    setText(byId('given-up-note'), notes.filter(Boolean).join(' · '))
    // Each new dead letter is a drop, and each that leaves changes the count.
    const version = `${deadLetters} ${ledger.stdin.dropped}`
    if (!deadLetters) {
      this.#shownVersion = undefined
      byId('letters').replaceChildren()
    } else if (version !== this.#shownVersion && performance.now() >= this.#restUntil) void this.#fetch(version)
  }

  async #fetch(version: string): Promise<void> {
    const started = performance.now()
    this.#restUntil = Number.POSITIVE_INFINITY
    let rows: HTMLElement[]
    try {
      rows = (await this.#list()).slice(-SHOWN_LETTERS).reverse().map(row)
      this.#shownVersion = version
    } catch (error) {
      rows = [element('li', 'empty', messageOf(error))]
    }
    this.#restUntil = performance.now() + Math.min((performance.now() - started) * REST_FACTOR, LONGEST_REST_MS)
    if (!this.#signal.aborted) setChildren(byId('letters'), rows)
  }
}

function row({ id, time, reason, attempts, key, text }: MessageDeadLetter): HTMLElement {
  const cause = reason === 'attempts' ? `failed ${plural(attempts, 'time')}` : 'pending when the process ended'
  const facts = [timeOfDay(time), cause, key && `key ${key}`].filter(Boolean).join(' · ')
  const retry = Object.assign(element('button', '', 'Retry'), { type: 'button', value: String(id) })
  return element('li', '', element('code', '', shorten(text, SHOWN_CHARACTERS)), element('small', '', facts), retry)
}
