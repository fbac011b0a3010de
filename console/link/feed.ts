import { delay } from '../../client/delay.js'
import { messageOf } from '../../client/errors.js'
import type { Client, LogEvent } from '../../client/index.js'
import type { OutputSink } from './link.js'

const OPENING_LINES = 500
const FLOOD_EVENTS_A_SECOND = 5000
const SAMPLE_LINES = 200
const SAMPLE_MS = 250
const RETRY_MS = 1000

/**
 * Brings a shared process's output to the page. In a flood it leaves the stream and samples the newest lines:
 * a subscriber that cannot keep up shows what is long past, and costs the gateway work for lines that nobody sees.
 */
export class Feed {
  readonly #client: Client
  readonly #name: string
  readonly #output: OutputSink
  readonly #signal: AbortSignal
  #epoch: string | undefined
  #after: number | undefined

  constructor(client: Client, name: string, output: OutputSink, signal: AbortSignal) {
    this.#client = client
    this.#name = name
    this.#output = output
    this.#signal = signal
  }

  async run(): Promise<void> {
    while (!this.#signal.aborted) {
      try {
        const watched = await whenVisible(this.#signal)
        await this.#followUntilFlood(watched)
        await this.#sampleUntilCalm(watched)
      } catch (error) {
        this.#output.note(messageOf(error))
        await delay(RETRY_MS, this.#signal)
      }
    }
  }

  async #followUntilFlood(signal: AbortSignal): Promise<void> {
    const events = this.#client.subscribe(this.#name, {
      ...(this.#after === undefined ? { tail: OPENING_LINES } : { after: this.#after, epoch: this.#epoch }),
      slow: 'skip',
      signal,
      onDisconnect: () => this.#output.note('reconnecting'),
    })
    let second = { start: performance.now(), events: 0 }
    for await (const event of events) {
      if (event.type === 'hello') {
        this.#epoch = event.epoch
        this.#output.note('')
        continue
      }
      this.#pass(event)
      if (performance.now() - second.start > 1000) second = { start: performance.now(), events: 0 }
      // A slow browser never takes that many, and learns of a flood from what it has missed.
      second.events += event.type === 'gap' && event.reason === 'overrun' ? event.to - event.from + 1 : 1
      if (second.events > FLOOD_EVENTS_A_SECOND) return
    }
  }

  async #sampleUntilCalm(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      this.#output.note('flood: showing samples')
      const { epoch, events } = await this.#client.output(this.#name, { tail: SAMPLE_LINES })
      const first = events.find((event) => event.type !== 'gap')
      const from = (this.#after ?? 0) + 1
      if (epoch !== this.#epoch || !first || first.seq - from < (FLOOD_EVENTS_A_SECOND * SAMPLE_MS) / 1000) return
      this.#pass({ type: 'gap', from, to: first.seq - 1, reason: 'overrun' })
      for (const event of events.slice(events.indexOf(first))) this.#pass(event)
      await delay(SAMPLE_MS, signal)
    }
  }

  #pass(event: LogEvent): void {
    if (event.type !== 'gap') this.#after = event.seq
    else this.#after = event.reason === 'epoch' ? 0 : event.to
    this.#output.add(event)
  }
}

/**
 * Waits until the tab can be seen, and gives a signal that aborts with `closed` or when the tab is hidden.
 * A browser has six connections to a host, and six tabs that each kept a stream would starve them all.
 */
async function whenVisible(closed: AbortSignal): Promise<AbortSignal> {
  if (document.hidden)
    await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }))
  const hidden = new AbortController()
  document.addEventListener('visibilitychange', () => hidden.abort(), { once: true, signal: closed })
  return AbortSignal.any([closed, hidden.signal])
}
