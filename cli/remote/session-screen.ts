import { WebSocket } from 'ws'
import { delay } from '../../client/delay.js'
import { messageOf } from '../../client/errors.js'
import { describeState } from '../../client/format.js'
import type { ProcessStatus, StateEvent, StreamEvent } from '../../client/index.js'
import { hasEnded } from '../../src/core/run-end.js'
import { Failure } from './command.js'
import type { EventPrinter } from './event-printer.js'

/** The output side of `attach`: prints a session at its reader's pace, and knows when there is no more to wait for. */
export class SessionScreen {
  /** Settles when no further run is due, and rejects if the last one failed. */
  readonly childEnded: Promise<void>
  readonly #name: string
  readonly #printer: EventPrinter
  readonly #readStatus: () => Promise<ProcessStatus>
  #socket: WebSocket | undefined
  #onEnd: (event: StateEvent) => void = () => {}
  #attachedAtSeq = 0
  #lastEventAt = 0

  constructor(name: string, printer: EventPrinter, readStatus: () => Promise<ProcessStatus>) {
    this.#readStatus = readStatus
    this.#name = name
    this.#printer = printer
    this.childEnded = new Promise((resolve, reject) => {
      this.#onEnd = (event) =>
        event.state === 'exited' ? resolve() : reject(new Failure(`${name} has ${describeState(event)}.`))
    })
  }

  createSocket(url: string): WebSocket {
    // The gateway's `maxLine` is the bound on a frame.
    this.#socket = new WebSocket(url, { maxPayload: 0 })
    return this.#socket
  }

  show(event: StreamEvent): void {
    this.#lastEventAt = performance.now()
    this.#printer.print(event)
    if (event.type === 'hello') this.#attachedAtSeq = event.seq
    if (event.type === 'state' && event.seq > this.#attachedAtSeq) this.#showState(event)
    if (this.#printer.congested && this.#socket?.isPaused === false) void this.#waitForReader(this.#socket)
  }

  async quietFor(milliseconds: number, signal: AbortSignal): Promise<void> {
    this.#lastEventAt = performance.now()
    for (let rest = milliseconds; rest > 0 && !signal.aborted; ) {
      await delay(rest, signal)
      rest = this.#socket?.isPaused ? milliseconds : this.#lastEventAt + milliseconds - performance.now()
    }
  }

  #showState(event: StateEvent): void {
    const isEnd = hasEnded(event.state)
    if (isEnd && event.replica !== undefined) void this.#endIfLast(event)
    if (isEnd && event.replica === undefined) this.#onEnd(event)
    else if (process.stderr.isTTY) this.#printer.notify(`${this.#name}: ${describeState(event)}`)
  }

  /** One replica's end is the process's only if no other is left. */
  async #endIfLast({ replica: _, ...event }: StateEvent): Promise<void> {
    try {
      const { state } = await this.#readStatus()
      if (hasEnded(state)) this.#onEnd({ ...event, state })
    } catch (error) {
      this.#printer.notify(messageOf(error))
    }
  }

  async #waitForReader(socket: WebSocket): Promise<void> {
    socket.pause()
    await this.#printer.drained()
    this.#lastEventAt = performance.now()
    socket.resume()
  }
}
