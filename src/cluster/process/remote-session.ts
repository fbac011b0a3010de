import type { GatewayError } from '../../core/errors.js'
import type { Handling } from '../../input/batch.js'
import type { Messages } from '../../lines/messages.js'
import type { Follower } from '../../output/follower.js'
import type { Ending, Sink } from '../../output/sink.js'
import type { ConnectOptions, Session } from '../../process/process.js'
import { RemoteInput, type RemoteInputHost } from './remote-input.js'
import type { RemoteOutput } from './remote-output.js'

export interface SessionHost extends RemoteInputHost {
  /** Those of the present epoch. */
  readonly output: RemoteOutput
}

/** A client's stream to a process on another gateway. A stream of events goes on when the process starts over. */
export class RemoteSession implements Session {
  private readonly feed: RemoteInput
  private isClosed = false

  constructor(
    private readonly host: SessionHost,
    private readonly options: ConnectOptions,
    private output: RemoteOutput,
    private follower: Follower,
  ) {
    this.feed = new RemoteInput(host, !options.encoding.event)
  }

  attach(sink: Sink): void {
    this.follower.attach({
      write: (chunks, done) => sink.write(chunks, done),
      backlog: () => sink.backlog(),
      end: (ending) => this.ended(ending, sink),
    })
  }

  send(messages: Messages, handling?: Handling, refusedLater?: (error: GatewayError) => void): boolean {
    return this.feed.send(messages, handling, refusedLater)
  }

  onRoom(callback: () => void): void {
    this.feed.onRoom(callback)
  }

  finish(): void {
    this.follower.finishAt(this.output.mirror?.log.history.newestSeq ?? 0, 'refused')
  }

  close(): void {
    this.isClosed = true
    this.output.remove(this.follower)
    this.feed.close()
  }

  private ended(ending: Ending, sink: Sink): void {
    const { output } = this.host
    this.output.remove(this.follower)
    if (ending !== 'unreachable' || !this.options.encoding.event || output === this.output) {
      sink.end(ending, ending === 'unstored' ? this.output.cause : undefined)
      return
    }
    // As if it had connected again: a new hello, the gap that says that the epoch has changed, and the new log.
    output.add({ ...this.options, after: 0, epoch: this.output.store.epoch }).then(
      (follower) => {
        this.output = output
        this.follower = follower
        if (this.isClosed) this.close()
        else this.attach(sink)
      },
      () => sink.end(ending),
    )
  }
}
