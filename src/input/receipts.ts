// How a sender hears what became of its messages.
import { GatewayError } from '../core/errors.js'
import type { StdinDropReason } from '../core/wire.js'
import { type Messages, NO_MESSAGES } from '../lines/messages.js'
import { within } from '../util/deadline.js'
import type { Receipt } from './batch.js'
import type { FirstUse, Listener, Outcome } from './idempotency.js'
import { failureOf } from './once.js'

/** A receipt that reports once: when all `count` messages are delivered, or when the first is dropped. */
export function receiptFor(
  count: number,
  report: (dropped: StdinDropReason | undefined, read: number) => void,
): Receipt {
  let read = 0
  let isReported = false
  return {
    delivered(more: number): void {
      read += more
      if (read === count) report(undefined, read)
    },
    dropped(_messages: Messages, reason: StdinDropReason): void {
      if (!isReported) report(reason, read)
      isReported = true
    },
  }
}

/** Tells a receipt the outcome of a key. It keeps no message in memory, since they may be pending for long. */
export function listenerFor(receipt: Receipt, count: number): Listener {
  return (outcome) => {
    if (outcome.type === 'accepted') {
      receipt.postponed?.()
    } else if (outcome.type === 'dropped') {
      if (outcome.read > 0) receipt.delivered(outcome.read)
      receipt.dropped(NO_MESSAGES, outcome.reason)
    } else if (outcome.type === 'error') {
      // Only a failed write refuses messages after others have begun to wait for them.
      receipt.dropped(NO_MESSAGES, 'storage')
    } else receipt.delivered(count)
  }
}

/** Makes the fate of `count` messages the outcome of their key. */
export function keyReceipt(count: number, first: FirstUse, report?: Listener): Receipt {
  return {
    ...receiptFor(count, (reason, read) => {
      const outcome: Outcome = reason ? { type: 'dropped', reason, read } : { type: 'delivered' }
      report?.(outcome)
      if (reason === 'storage') first.free(failureOf(unstoredError()))
      else first.finish(outcome)
    }),
    numbered: (number) => first.note({ type: 'accepted', first: number, count }),
    stored: first.accept,
    postponed: () => {
      report?.({ type: 'accepted' })
      first.postpone()
    },
  }
}

export function awaitDelivery(
  name: string,
  count: number,
  timeout: number,
  send: (receipt: Receipt) => void,
): Promise<void> {
  const fate = new Promise<void>((resolve, reject) => {
    const receipt = receiptFor(count, (dropped, read) =>
      dropped ? reject(droppedError(name, count, read, dropped)) : resolve(),
    )
    send({ ...receipt, postponed: () => reject(stillPendingError(name)) })
  })
  return within(timeout, fate, () => {
    throw stillPendingError(name)
  })
}

export function stillPendingError(name: string): GatewayError {
  return new GatewayError(
    'timeout',
    `${name} has not read everything yet, or with ack has not answered it. The rest is still pending and will be delivered, so do not resend it.`,
  )
}

export function unstoredError(): GatewayError {
  return new GatewayError('storage_failed', 'Not accepted: it could not be stored. Retry later.')
}

export function droppedError(name: string, count: number, read: number, reason: string): GatewayError {
  if (reason === 'storage') return unstoredError()
  if (reason === 'attempts') {
    const fate = `one is now a dead letter, and any after it are still pending, so do not resend them`
    const remedy = `See GET /v1/processes/${name}/dead-letters.`
    return new GatewayError('dropped', `${name} answered ${read} of ${count} messages; ${fate}. ${remedy}`)
  }
  return new GatewayError(
    'dropped',
    `${name} read ${read} of ${count} messages; the rest were dropped (${reason}). Start it and resend those.`,
  )
}
