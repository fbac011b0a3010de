import { GatewayError } from '../../core/errors.js'
import type { Idempotency } from '../../input/idempotency.js'
import type { Call } from './calls.js'
import { REPLAYED } from './methods.js'

/** For the owner: a key that has come over the link, with the way to tell the caller of a repeat. */
export function receivedKey(idempotency: Idempotency, call: Call): Idempotency {
  return { ...idempotency, onReplay: () => call.progress(REPLAYED) }
}

/** For the caller: what hears that a call with these arguments is a repeat. */
export function replayListenerOf(args: unknown): (() => void) | undefined {
  return (args as { idempotency?: Idempotency } | undefined)?.idempotency?.onReplay
}

export function keysUnknownTo(owned: string): GatewayError {
  const cause = `the gateway of "${owned}" is an older release, which would ignore the idempotency key`
  return new GatewayError('not_implemented', `Not sent: ${cause}. Upgrade that gateway, or send without a key.`)
}
