import { createInbox, type Msg, nanos, type Subscription } from '@nats-io/transport-node'
import { ANSWER_MS, RETRY_MS } from '../nats/dial.js'
import { CONSUMER, type PoolStreams } from './streams.js'

/** A frozen gateway is given messages for so long, which adds to the time until they reach another. */
const EXPIRES_MS = 1000
const MOST_PULLS = 32
const MOST_IN_ONE = 1000
const EXPIRED = 408

export interface PullerHost {
  /** How many more messages the replicas could begin now. */
  readonly room: number
  take(message: Msg): void
  /** The consumer may be gone. */
  refused(cause: string): void
}

interface Pull {
  left: number
  subscription?: Subscription
  timer: NodeJS.Timeout
}

/**
 * Asks JetStream for as many messages as there is room for. The library's `consume` reads ahead by a fixed number, and
 * its `fetch` is too dear to be called for each message.
 */
export class Puller {
  private readonly pulls = new Set<Pull>()
  private asked = 0
  private mostInOne = 0
  private isScheduled = false
  private restsUntil = 0

  constructor(
    private readonly streams: PoolStreams,
    private readonly host: PullerHost,
  ) {}

  /** `most` is the server's limit on one pull, if it has one. */
  start(most: number | undefined): void {
    this.mostInOne = Math.min(most || MOST_IN_ONE, MOST_IN_ONE)
    this.schedule()
  }

  /** What is on its way still comes. */
  async stop(): Promise<void> {
    this.mostInOne = 0
    const { connection } = this.streams
    await connection
      .use(() => Promise.all([...this.pulls].map(({ subscription }) => subscription?.drain())))
      .catch((error) => connection.fault('cannot wait for the last messages of a pull', error, this.streams.pool))
    for (const pull of this.pulls) this.end(pull)
  }

  /** There may be more room. All that this turn of the event loop makes is asked for at once. */
  schedule(): void {
    if (this.isScheduled || this.mostInOne === 0) return
    this.isScheduled = true
    setImmediate(() => {
      this.isScheduled = false
      const count = Math.min(this.host.room - this.asked, this.mostInOne)
      if (count > 0 && this.pulls.size < MOST_PULLS && performance.now() >= this.restsUntil) this.pull(count)
    })
  }

  private pull(count: number): void {
    const { connection } = this.streams
    const inbox = createInbox()
    // A server that has died says nothing.
    const pull: Pull = { left: count, timer: setTimeout(() => this.end(pull), EXPIRES_MS + ANSWER_MS / 3).unref() }
    const callback = (error: Error | null, message: Msg): void => {
      if (error || message.subject === inbox) {
        const { code, description } = message?.headers ?? {}
        if (code !== EXPIRED) this.rest(error?.message ?? `${code} ${description}`)
        this.end(pull)
        return
      }
      pull.left--
      this.asked--
      this.host.take(message)
      if (pull.left === 0) this.end(pull)
    }
    this.pulls.add(pull)
    this.asked += count
    pull.subscription = connection.subscribe(inbox, callback)
    const request = Buffer.from(JSON.stringify({ batch: count, expires: nanos(EXPIRES_MS) }))
    connection.publish(`$JS.API.CONSUMER.MSG.NEXT.${this.streams.name('work')}.${CONSUMER}`, request, inbox)
  }

  private rest(cause: string): void {
    this.restsUntil = performance.now() + RETRY_MS
    this.host.refused(cause)
  }

  private end(pull: Pull): void {
    if (!this.pulls.delete(pull)) return
    clearTimeout(pull.timer)
    pull.subscription?.unsubscribe()
    this.asked -= pull.left
    this.schedule()
  }
}
