import type { GatewayError } from '../../core/errors.js'
import type { StdinDropReason } from '../../core/wire.js'
import type { Handling } from '../../input/batch.js'
import type { Messages } from '../../lines/messages.js'
import { REPLAYED } from '../link/methods.js'
import type { PeerGateway } from '../link/peer.js'

export interface RemoteInputHost {
  readonly name: string
  readonly owner: PeerGateway
  /** So many messages were not accepted by the process, or it is not known that they were. */
  unsent(count: number): void
  /** Throws unless the owner knows idempotency keys. */
  requireKeys(): void
}

/** The socket is not read while this much is on its way and not yet accepted. */
const WINDOW_BYTES = 1024 * 1024
const FRAME_OVERHEAD = 512

let lastFeed = 0

/** One WebSocket's way into a process on another gateway. */
export class RemoteInput {
  private way: { owner: PeerGateway; feed: number; close(): void } | undefined
  private unaccepted = 0
  private whenRoom: (() => void) | undefined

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
    let cost = messages.bytes.length + FRAME_OVERHEAD
    this.unaccepted += cost
    const accepted = (): void => {
      this.unaccepted -= cost
      cost = 0
      if (this.whenRoom && this.unaccepted <= WINDOW_BYTES / 2) this.onRoom(this.whenRoom)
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
          if (cost > 0) this.host.unsent(count)
          refusedLater?.(error)
          accepted()
        },
      },
    )
    return this.unaccepted < WINDOW_BYTES
  }

  onRoom(callback: () => void): void {
    const hasRoom = this.unaccepted <= WINDOW_BYTES / 2
    this.whenRoom = hasRoom ? undefined : callback
    if (hasRoom) callback()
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
