import type { ProcessConfig } from '../config/schema.js'
import { InputBatch } from '../input/batch.js'
import type { RunInput } from '../input/run-input.js'
import type { Stdin } from '../input/stdin.js'
import { textLines } from '../lines/messages.js'
import type { Subprocess } from '../os/subprocess.js'

/**
 * What a run that takes sparingly does before its input ends: work through all that is pending, finish only what it
 * holds, or nothing. Any other run is written all that is pending, unless it has failed and must stop `now`.
 */
export type StopMode = 'drain' | 'finish' | 'now'

const CHECK_MS = 20

/** Closes a run's stdin, waits, signals its group, waits, and kills it. */
export class StopSequence {
  private timer: NodeJS.Timeout | undefined
  private check: NodeJS.Timeout | undefined

  constructor(
    private readonly config: ProcessConfig['stop'],
    private readonly child: Subprocess,
    private readonly stdin: Stdin,
    private readonly input: RunInput,
  ) {}

  begin(mode: StopMode): void {
    const { message, grace, timeout } = this.config
    const { input } = this
    const stopMessage =
      message !== null && input.isOpen
        ? new InputBatch(textLines(Buffer.from(message)), { once: true, awaited: true })
        : undefined
    // One that has failed may never read its input to the end.
    const maxWait = mode === 'now' && !stopMessage ? Math.min(grace, timeout) : timeout
    const deadline = Date.now() + maxWait
    this.child.expectEnd()
    this.signalAfter(maxWait)
    const tryClosing = this.closer(mode, stopMessage)
    let isClosed = tryClosing()
    this.check = setInterval(() => {
      isClosed ||= tryClosing()
      if (!isClosed || stopMessage || !input.isDrained) return
      clearInterval(this.check)
      this.signalAfter(Math.min(grace, deadline - Date.now()))
    }, CHECK_MS)
  }

  cancel(): void {
    clearTimeout(this.timer)
    clearInterval(this.check)
  }

  /** Gives a function that ends the run's input if the time for that has come, and returns whether it had. */
  private closer(mode: StopMode, stopMessage: InputBatch | undefined): () => boolean {
    const { stdin, input } = this
    // What is stored can wait for the next run, and so can what a failed run has not taken.
    if (stdin.backlog || mode === 'now') input.lastOrder = 0
    if (!input.isOpen || !(input.takesSparingly || input.lastOrder === 0)) {
      if (input.isOpen) stdin.close(undefined, stopMessage)
      if (!input.takesSparingly) input.release()
      stdin.scheduler.schedule()
      return () => true
    }
    // Many programs leave at the end of their input, with their work half done. So that comes last.
    if (mode === 'drain' && !stdin.backlog) stdin.writer.flush('close')
    input.lastOrder = mode === 'drain' && input.isReady ? Math.min(input.lastOrder, stdin.queue.lastOrder) : 0
    input.isOpen = false
    stdin.announceRoom()
    return () => {
      const hasMore = (stdin.queue.next?.order ?? Number.POSITIVE_INFINITY) <= input.lastOrder
      if (mode !== 'now' && (hasMore || !input.isFree)) return false
      if (stopMessage) stdin.sendTo(input, stopMessage)
      stdin.sendTo(input, new InputBatch(undefined, { closes: true }))
      return true
    }
  }

  private signalAfter(delay: number): void {
    const { signal, timeout } = this.config
    clearTimeout(this.timer)
    this.timer = setTimeout(
      () => {
        clearInterval(this.check)
        if (this.input.takesSparingly) this.input.lastOrder = 0
        this.child.terminate(signal)
        this.timer = setTimeout(() => this.child.terminate('SIGKILL'), timeout)
      },
      Math.max(0, delay),
    )
  }
}
