import type { Receipt } from '../input/batch.js'
import type { IdempotencyKeys } from '../input/idempotency.js'
import { keyReceipt } from '../input/receipts.js'
import type { SavedQueue } from './saved-queue.js'

/**
 * Joins restored keys to their messages again, so that a repeat can wait for their delivery. Such messages have a row
 * to themselves. Gives the receipts by the number of that row.
 */
export function reopenKeys(keys: IdempotencyKeys, { state, batches, keys: records }: SavedQueue): Map<number, Receipt> {
  const queued = new Map<number | undefined, number>()
  for (const { number, pending } of batches) queued.set(number, (queued.get(number) ?? 0) + pending)
  const receipts = new Map<number, Receipt>()
  for (const record of records) {
    if (record.outcome.type !== 'accepted') continue
    const { first = 0, count = 0 } = record.outcome
    const pending = (queued.get(first) ?? 0) + Math.max(0, first + count - Math.max(first, state.released))
    if (pending === 0) {
      // Had any been dropped, the record would say so.
      record.outcome = { type: 'delivered' }
      continue
    }
    const receipt = keyReceipt(count, keys.reopen(record))
    receipt.delivered(count - pending)
    receipts.set(first, receipt)
  }
  return receipts
}
