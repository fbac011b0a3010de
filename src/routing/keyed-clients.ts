import type { Exchange } from '../child/protocol.js'
import { GatewayError } from '../core/errors.js'
import { digestOf, type FirstUse, type Idempotency, IdempotencyKeys } from '../input/idempotency.js'
import { failureOf, replyOnce, replyOutcome, requestOnce } from '../input/once.js'
import { stillPendingError } from '../input/receipts.js'
import type { Messages } from '../lines/messages.js'
import { within } from '../util/deadline.js'
import type { Relay } from './delivery.js'
import { EVERYONE, type Reach } from './peer.js'
import type { RestClients, RestRouter } from './rest-clients.js'

export interface KeyedCall {
  address: string
  reach: Reach
  idempotency: Idempotency
  /** It has come from another gateway, and goes on to no third. */
  isRelayed?: boolean
}

/**
 * Messages and requests to addresses that have an idempotency key. The keys are kept here and not with a process,
 * since an address may be a socket's, or have no owner for a while. In a cluster they are with the owner's gateway.
 */
export class KeyedClients {
  readonly keys = new IdempotencyKeys()

  constructor(
    private readonly router: RestRouter,
    private readonly rest: RestClients,
  ) {}

  async send(call: KeyedCall, bodies: Messages, awaitFor: number | undefined): Promise<number> {
    const { address, reach } = call
    const relay = this.relayFor(call)
    if (relay) return relay.tell(bodies, awaitFor, call.idempotency)
    const isAwaited = awaitFor !== undefined
    const digest = digestOf(['messages', isAwaited], bodies.bytes)
    const reply = replyOnce(this.keys, scoped(call), digest, undefined, (first) => {
      const { onSent, mayHaveArrived } = noteSending(first, bodies.ends.length, isAwaited && address)
      // The wait is each caller's own, so that a repeat hears of a delivery that came too late for the first.
      const sent = this.rest.send(address, bodies, reach, isAwaited ? Number.POSITIVE_INFINITY : undefined, onSent)
      return { reply: sent.then(countReply), mayHaveArrived }
    })
    const late = (): never => {
      throw stillPendingError(address)
    }
    return Number(String(await (isAwaited ? within(awaitFor, reply, late) : reply)))
  }

  request(call: KeyedCall, body: Buffer, timeout: number): Exchange {
    const relay = this.relayFor(call)
    if (relay) return relay.ask(body, timeout, call.idempotency)
    const attempt = (): Exchange => this.rest.request(call.address, body, call.reach, timeout)
    return { reply: requestOnce(this.keys, scoped(call), digestOf(['requests'], body), timeout, attempt), abandon() {} }
  }

  /** Undefined where the key is this gateway's to keep. */
  private relayFor(call: KeyedCall): Relay | undefined {
    const { address, reach, isRelayed } = call
    if (address !== EVERYONE) this.rest.checked(address, reach)
    if (!this.router.remote || this.keys.has(scoped(call))) return undefined
    if (address === EVERYONE) {
      const remedy = 'Send to each address, or leave Idempotency-Key out.'
      throw new GatewayError('bad_request', `In a cluster, no one gateway could keep the key of a broadcast. ${remedy}`)
    }
    const owner = this.router.mailboxOf(address)
    if (owner && !('forward' in owner)) return undefined
    if (owner && !isRelayed) return owner
    const cause = `"${address}" has no owner now, and an idempotency key is kept by the owner's gateway`
    throw new GatewayError('unknown_address', `Not sent: ${cause}. Try again once it has one.`)
  }
}

/** Has the key stored in the same transaction as the envelopes, with the answer that holds after a crash. */
function noteSending(
  first: FirstUse,
  count: number,
  awaitedAt: string | false,
): { onSent(): void; mayHaveArrived(): boolean } {
  let recipients = 0
  return {
    onSent(): void {
      recipients++
      first.note(awaitedAt ? failureOf(stillPendingError(awaitedAt)) : replyOutcome(countReply(count * recipients)))
    },
    mayHaveArrived: () => recipients > 0,
  }
}

function countReply(count: number): Buffer {
  return Buffer.from(String(count))
}

function scoped({ address, idempotency }: KeyedCall): Idempotency {
  return { ...idempotency, caller: `${idempotency.caller} ${address}` }
}
