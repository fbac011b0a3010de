import type { LogEvent } from '../../client/index.js'
import { Fifo } from '../../src/util/fifo.js'

/** How much is read ahead from each source, in characters. */
const MOST_QUEUED = 2 ** 20
const EVENT_OVERHEAD = 100

interface Arrival {
  event: LogEvent
  at: number
}

/**
 * Merges logs, each of which is in order. An event waits until every other log shows a later one or has ended. For
 * logs that are still being written, `maxWait` bounds that wait, in milliseconds, and so does a full queue.
 */
export async function* inTimeOrder(
  logs: Map<string, AsyncIterable<LogEvent>>,
  maxWait = Number.POSITIVE_INFINITY,
): AsyncGenerator<[name: string, event: LogEvent]> {
  const isLive = Number.isFinite(maxWait)
  let wake = (): void => {}
  const sources = [...logs].map(([name, events]) => new Source(name, events, () => wake()))
  for (;;) {
    let first: Source | undefined
    let isCertain = true
    let isFull = false
    for (const source of sources) {
      if (source.failure) throw source.failure.error
      if (!source.head) isCertain &&= source.hasEnded
      else if (!first || source.time < first.time) first = source
      isFull ||= source.isFull
    }
    if (!first && isCertain) return
    const wait = (first?.head?.at ?? Number.POSITIVE_INFINITY) + maxWait - performance.now()
    if (first && (isCertain || wait <= 0 || (isLive && isFull))) {
      yield [first.name, first.take()]
      continue
    }
    const timer = Number.isFinite(wait) ? setTimeout(() => wake(), wait) : undefined
    await new Promise<void>((resolve) => {
      wake = resolve
    })
    clearTimeout(timer)
  }
}

class Source {
  hasEnded = false
  failure: { error: unknown } | undefined
  private readonly queue = new Fifo<Arrival>()
  private queued = 0
  private onRoom: (() => void) | undefined

  constructor(
    readonly name: string,
    events: AsyncIterable<LogEvent>,
    private readonly changed: () => void,
  ) {
    void this.fill(events)
  }

  get head(): Arrival | undefined {
    return this.queue.at(0)
  }

  /** In ISO form, which sorts as text. A gap has none, and comes first. */
  get time(): string {
    const event = this.head?.event
    return event && event.type !== 'gap' ? event.time : ''
  }

  get isFull(): boolean {
    return this.queued >= MOST_QUEUED
  }

  take(): LogEvent {
    const { event } = this.queue.shift() as Arrival
    this.queued -= sizeOf(event)
    if (!this.isFull) this.onRoom?.()
    return event
  }

  private async fill(events: AsyncIterable<LogEvent>): Promise<void> {
    try {
      for await (const event of events) {
        this.queue.push({ event, at: performance.now() })
        this.queued += sizeOf(event)
        if (this.queue.length === 1 || this.isFull) this.changed()
        if (!this.isFull) continue
        await new Promise<void>((resolve) => {
          this.onRoom = resolve
        })
        this.onRoom = undefined
      }
    } catch (error) {
      this.failure = { error }
    }
    this.hasEnded = true
    this.changed()
  }
}

function sizeOf(event: LogEvent): number {
  return EVENT_OVERHEAD + (event.type === 'line' ? (event.text?.length ?? 0) + (event.base64?.length ?? 0) : 0)
}
