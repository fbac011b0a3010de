import { delay } from '../../client/delay.js'
import { messageOf } from '../../client/errors.js'
import type { Client, ProcessDetails, ProcessStatus } from '../../client/index.js'
import { byId, element, setChildren, setNotice } from '../dom.js'
import { shellWord } from '../shell.js'
import { WINDOW_MS } from '../timeline.js'
import { continues, figuresOf } from './figures.js'

const POLL_MS = 1000

/** The command, CPU, memory and reply time. Only the open process is asked for them. */
export class UsageView {
  #readings: ProcessDetails[] = []
  #failure = ''

  constructor(client: Client, name: string, signal: AbortSignal) {
    void this.#poll(() => client.details(name), signal)
  }

  show(status: ProcessStatus): void {
    const command = this.#readings.at(-1)?.command ?? ''
    setNotice(byId('command'), Array.isArray(command) ? command.map(shellWord).join(' ') : command)
    setNotice(byId('usage-error'), this.#failure && `No CPU, memory or reply time: ${this.#failure}`)
    const figures = this.#readings.length > 0 ? figuresOf(this.#readings, status) : []
    const tiles = figures.map(({ title, value, note }) =>
      element(
        'div',
        '',
        element('dt', '', title),
        element('dd', '', element('b', 'value', value), element('small', '', note)),
      ),
    )
    setChildren(byId('usage'), tiles)
    byId('usage').hidden = this.#failure !== ''
  }

  async #poll(read: () => Promise<ProcessDetails>, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        if (!document.hidden) this.#add(await read())
      } catch (error) {
        this.#readings = []
        this.#failure = messageOf(error)
      }
      await delay(POLL_MS, signal)
    }
  }

  #add(reading: ProcessDetails): void {
    const last = this.#readings.at(-1)
    const earlier = last && continues(last, reading) ? this.#readings : []
    this.#readings = [
      ...earlier.filter(({ time }) => Date.parse(reading.time) - Date.parse(time) <= WINDOW_MS),
      reading,
    ]
    this.#failure = ''
  }
}
