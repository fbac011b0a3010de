import { GatewayError } from '../../core/errors.js'
import type { Position } from '../../output/entry.js'
import type { PageQuery } from '../../output/page.js'
import { startOf } from '../../output/stored-history.js'
import { emptyPage, storedPage } from '../../output/stored-page.js'
import { explain } from '../nats/refusals.js'
import type { Store } from './store.js'

/** A page from JetStream alone. With `mayGoOn`, the log may reach past `end` on a gateway that cannot be asked. */
export async function pageFromStore(
  store: Store,
  end: Position | undefined,
  query: PageQuery,
  mayGoOn: boolean,
): Promise<{ page: Buffer; isEmpty: boolean }> {
  try {
    const whole = { store, end: end ?? (await store.end()), history: undefined, mayGoOn }
    const start = await startOf(query, whole, { oldest: 'asked' })
    const page = await storedPage(store, start, query)
    const isEmpty = !page && !('oldest' in start && start.oldest === 'epoch')
    return { page: page ?? emptyPage(store.epoch, start, query), isEmpty }
  } catch (error) {
    throw unreadable(store.process, error)
  }
}

export function unreadable(name: string, error: unknown): GatewayError {
  return new GatewayError('unreachable', `The output of ${name} cannot be read now: ${explain(error)}. Retry later.`)
}
