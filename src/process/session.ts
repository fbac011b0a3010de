import type { Stdio } from '../child/stdio.js'
import type { Handling } from '../input/batch.js'
import { SocketInput } from '../input/socket-input.js'
import type { Messages } from '../lines/messages.js'
import type { Sink } from '../output/sink.js'
import type { Reader } from '../output/stored-readers.js'
import type { Session } from './process.js'

export interface SessionHooks {
  attached(): void
  /** The client has gone, and its last frames have been accepted or dropped. */
  closed(): void
}

/** A client's stream on this machine: a subscriber for the way out, an input for the way in. */
export class LocalSession implements Session {
  private readonly input: SocketInput
  private closed = false

  constructor(
    { intake, stdin, ledger }: Stdio,
    private readonly subscriber: Reader,
    private readonly hooks?: SessionHooks,
  ) {
    this.input = new SocketInput(intake, stdin, ledger.stdin)
  }

  attach(sink: Sink): void {
    this.subscriber.attach(sink)
    if (!this.closed) this.hooks?.attached()
  }

  send(messages: Messages, handling?: Handling): boolean {
    return this.input.send(messages, handling)
  }

  onRoom(callback: () => void): void {
    this.input.onRoom(callback)
  }

  finish(): void {
    this.subscriber.finish('refused')
  }

  close(): void {
    if (this.closed) return
    this.closed = true
    this.subscriber.close('disconnected')
    this.input.close(() => this.hooks?.closed())
  }
}
