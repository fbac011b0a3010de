import type { GatewayError } from '../../errors.js'
import type { Messages } from '../../lines/messages.js'
import type { Handling } from '../../lines/parcel.js'
import type { Ending, Sink } from '../../output/sink.js'
import type { ConnectOptions, Session } from '../../process/process.js'
import type { Follower } from '../output/follower.js'
import { type FeedHost, RemoteFeed } from './remote-feed.js'
import type { Viewers } from './viewers.js'

export interface SessionHost extends FeedHost {
  /** Those of the present epoch. */
  readonly viewers: Viewers
}

/** A client's stream to a process on another gateway. A stream of events goes on when the process starts over. */
export class RemoteSession implements Session {
  private readonly feed: RemoteFeed
  private isClosed = false

  constructor(
    private readonly host: SessionHost,
    private readonly options: ConnectOptions,
    private viewers: Viewers,
    private follower: Follower,
  ) {
    this.feed = new RemoteFeed(host, !options.encoding.event)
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
    this.follower.finishAt(this.viewers.mirror?.log.history.newestSeq ?? 0, 'refused')
  }

  close(): void {
    this.isClosed = true
    this.viewers.remove(this.follower)
    this.feed.close()
  }

  private ended(ending: Ending, sink: Sink): void {
    const { viewers } = this.host
    this.viewers.remove(this.follower)
    if (ending !== 'unreachable' || !this.options.encoding.event || viewers === this.viewers) {
      sink.end(ending)
      return
    }
    // As if it had connected again: a new hello, the gap that says that the epoch has changed, and the new log.
    viewers.add({ ...this.options, after: 0, epoch: this.viewers.store.epoch }).then(
      (follower) => {
        this.viewers = viewers
        this.follower = follower
        if (this.isClosed) this.close()
        else this.attach(sink)
      },
      () => sink.end(ending),
    )
  }
}
