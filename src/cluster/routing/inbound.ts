import { routedAccount } from '../../core/ledger.js'
import { messagesIn } from '../../lines/frames.js'
import { Delivery, type Watcher } from '../../routing/delivery.js'
import { GATEWAY, type Sender } from '../../routing/peer.js'
import type { Router } from '../../routing/router.js'
import type { Call, Result } from '../link/calls.js'
import type { Methods } from '../link/methods.js'

/**
 * Takes envelopes from another gateway to an owner on this one, and reports their fate. They count in the sender's
 * ledger and become dead letters there, so here they have an account that nobody reads.
 */
export function receiveDelivery(
  router: Router,
  { address, count, isWatched }: Methods['ship']['args'],
  call: Call,
): Promise<Result<'ship'>> {
  return new Promise((resolve) => {
    // The sending gateway bounds what is on its way, so this sender need never be paused or refused.
    const sender: Sender = {
      address: GATEWAY,
      process: GATEWAY,
      account: UNREAD_ACCOUNT,
      heldBytes: 0,
      setPaused: () => {},
    }
    let left = count
    const watcher: Watcher = {
      handedOver(place): void {
        const accepted = (): void => call.progress(0)
        // If they cannot be stored, `failed` says so.
        if (isWatched) void (place?.mailbox.saved?.()?.then(accepted, () => {}) ?? accepted())
      },
      delivered(delivered: number): void {
        left -= delivered
        if (left > 0) call.progress(delivered)
        else resolve({ value: undefined })
      },
      failed: (value) => resolve({ value }),
    }
    const delivery = new Delivery(sender, address, messagesIn(call.body, count), { watcher, isRelayed: true }, () => {})
    call.onCancel = () => {
      delivery.cancelled = true
    }
    router.dispatcher.dispatch(delivery)
  })
}

const UNREAD_ACCOUNT = routedAccount()
