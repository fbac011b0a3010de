import { setTimeout as pause } from 'node:timers/promises'
import { messageOf } from '../../src/core/errors.js'
import { within } from '../../src/util/deadline.js'
import { notify } from '../remote/terminal.js'
import type { Endpoint, Headers } from './endpoint.js'
import { backoffMs, openStream, STEADY_MS } from './exchange.js'
import { eventsOf, Refusal, requireSuccess, type StreamPosition, TooLarge } from './responses.js'
import { print, serversMessages } from './stdout.js'

/** Some servers send the head of a stream only with its first event. */
const OPENING_MS = 500
/** Hosts kill a server that has not left two seconds after they asked it to. */
const ENDING_MS = 1500

/** What `initialize` began: the headers of later requests, and the stream of what belongs to no call. */
export class Session {
  readonly headers: Headers = {}
  /** The server no longer knows it. */
  isGone = false
  private readonly ending = new AbortController()

  constructor(private readonly endpoint: Endpoint) {}

  /** Settles once the stream is open, since a server may drop what it has to say before that. */
  listen(): Promise<void> {
    return within(OPENING_MS, new Promise<void>((opened) => void this.keepListening(opened).finally(opened)), () => {})
  }

  async end(): Promise<void> {
    const { endpoint, headers, ending } = this
    if (ending.signal.aborted) return
    ending.abort()
    if (this.isGone || !headers['mcp-session-id']) return
    const patience = new AbortController()
    // Counted from then, so that a distant server, whose handshake takes most of that time, still hears of the end.
    const onSent = (): void => void setTimeout(() => patience.abort(), ENDING_MS).unref()
    try {
      const request = { method: 'DELETE', headers, signal: patience.signal, idleTimeout: 0, onSent } as const
      await requireSuccess(await endpoint.send(request), endpoint.name)
    } catch (error) {
      const isNeedless = error instanceof Refusal && (error.status === 404 || error.status === 405)
      if (!isNeedless) notify(`The session is left to expire. ${messageOf(error)}`)
    }
  }

  private async keepListening(opened: () => void): Promise<void> {
    const { signal } = this.ending
    const position: StreamPosition = {}
    for (let failures = 0, isDown = false; !signal.aborted; failures++) {
      let openedAt = Number.POSITIVE_INFINITY
      try {
        const response = await openStream(this.endpoint, { headers: this.headers, signal, idleTimeout: 0 }, position)
        opened()
        openedAt = performance.now()
        isDown = false
        for await (const data of eventsOf(response, position)) {
          failures = 0
          for (const message of serversMessages(data)) await print(message.bytes)
        }
      } catch (error) {
        const status = error instanceof Refusal ? error.status : 0
        // The server offers no such stream, or the next call will find that the session is gone.
        if (signal.aborted || status === 405 || status === 404) return
        const isRefused = (status > 0 && status < 500 && status !== 409 && status !== 429) || error instanceof TooLarge
        if (isRefused && !position.lastEventId) return notify(`Only calls will be answered. ${messageOf(error)}`)
        if (isRefused) position.lastEventId = undefined
        if (isRefused) notify(`Notifications may have been missed, as their stream did not resume. ${messageOf(error)}`)
        else if (!isDown) notify(`The stream of notifications broke, and will be opened again: ${messageOf(error)}`)
        isDown = true
      }
      if (performance.now() - openedAt > STEADY_MS) failures = 0
      await pause(backoffMs(failures, position), undefined, { signal }).catch(() => {})
    }
  }
}
