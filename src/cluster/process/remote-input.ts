import type { GatewayError } from '../../core/errors.js'
import type { StdinDropReason } from '../../core/wire.js'
import type { Handling } from '../../input/batch.js'
import type { Messages } from '../../lines/messages.js'
import { REPLAYED } from '../link/methods.js'
import type { PeerGateway } from '../link/peer.js'
import { SendWindow } from './send-window.js'

export interface RemoteInputHost {
  readonly name: string
  readonly owner: PeerGateway
  /** So many messages were not accepted by the process, or it is not known that they were. */
  unsent(count: number): void
  /** Throws unless the owner knows idempotency keys. */
  requireKeys(): void
}

let lastFeed = 0

/** One WebSocket's way into a process on another gateway. */
export class RemoteInput {
  private way: { owner: PeerGateway; feed: number; close(): void } | undefined
  private readonly window = new SendWindow()

  constructor(
    private readonly host: RemoteInputHost,
    private readonly isRaw: boolean,
  ) {}

  send(messages: Messages, handling: Handling = {}, refusedLater?: (error: GatewayError) => void): boolean {
    const { owner } = this.host
    // During a short outage, or while the link is full, frames wait on it, and the window stops the socket.
    if (owner.isGone) owner.admit()
    const { receipt, awaited = false, key, idempotency } = handling
    if (idempotency) this.host.requireKeys()
    const count = messages.ends.length
    const release = this.window.add(messages)
    let isAccepted = false
    const accepted = (): void => {
      isAccepted = true
      release()
    }
    owner.call(
      'feed',
      { feed: this.feedTo(owner), count, awaited, key, idempotency, receipt: Boolean(receipt) },
      messages.bytes,
      {
        giveUpAfter: 'alive',
        progress: (step) => (step === REPLAYED ? idempotency?.onReplay?.() : accepted()),
        done: ({ value: dropped }) => {
          accepted()
          if (dropped) receipt?.dropped(messages, dropped as StdinDropReason)
          else receipt?.delivered(count)
        },
        failed: (error) => {
          if (!isAccepted) this.host.unsent(count)
          refusedLater?.(error)
          accepted()
        },
      },
    )
    return this.window.hasRoom
  }

  onRoom(callback: () => void): void {
    this.window.onRoom(callback)
  }

  /** What has been sent still arrives, ahead of this. */
  close(): void {
    this.way?.close()
    this.way = undefined
  }

  private feedTo(owner: PeerGateway): number {
    if (this.way?.owner === owner) return this.way.feed
    this.close()
    const feed = ++lastFeed
    const over = (): void => {
      if (this.way?.feed === feed) this.way = undefined
    }
    const args = { name: this.host.name, feed, isRaw: this.isRaw }
    this.way = {
      owner,
      feed,
      close: owner.call('openFeed', args, undefined, { giveUpAfter: 'linked', done: over, failed: over }),
    }
    return feed
  }
}
