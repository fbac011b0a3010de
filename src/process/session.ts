import { Feeder } from '../input/feeder.js'
import type { Messages } from '../lines/messages.js'
import type { Handling } from '../lines/parcel.js'
import type { Sink } from '../output/sink.js'
import type { Subscriber } from '../output/subscriber.js'
import type { Instance } from './instance.js'
import type { Session } from './process.js'

export interface SessionHooks {
  attached(): void
  /** The client has gone, and its last frames have been accepted or dropped. */
  closed(): void
}

/** A client's stream on this machine: a subscriber for the way out, a feeder for the way in. */
export class LocalSession implements Session {
  private readonly feeder: Feeder
  private closed = false

  constructor(
    { intake, stdin, ledger }: Instance,
    private readonly subscriber: Pick<Subscriber, 'attach' | 'finish' | 'close'>,
    private readonly hooks?: SessionHooks,
  ) {
    this.feeder = new Feeder(intake, stdin, ledger.stdin)
  }

  attach(sink: Sink): void {
    this.subscriber.attach(sink)
    if (!this.closed) this.hooks?.attached()
  }

  send(messages: Messages, handling?: Handling): boolean {
    return this.feeder.send(messages, handling)
  }

  onRoom(callback: () => void): void {
    this.feeder.onRoom(callback)
  }

  finish(): void {
    this.subscriber.finish('refused')
  }

  close(): void {
    if (this.closed) return
    this.closed = true
    this.subscriber.close('disconnected')
    this.feeder.close(() => this.hooks?.closed())
  }
}
