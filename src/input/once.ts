import { GatewayError, messageOf } from '../core/errors.js'
import { within } from '../util/deadline.js'
import { deferred } from '../util/deferred.js'
import { type FirstUse, type Idempotency, type IdempotencyKeys, type Outcome, replyEvicted } from './idempotency.js'

export interface Attempt {
  reply: Promise<Buffer | undefined>
  /** Asked once `reply` has failed. False only if it is certain that nothing was sent, or will be. */
  mayHaveArrived?(): boolean
}

const CUT_OFF: Outcome = {
  type: 'error',
  code: 'process_exited',
  message:
    'The gateway stopped while the first use of this idempotency key was open, so it may or may not have been handled. To run it again, use a new key.',
}

/**
 * Makes the attempt unless the key has been used, and gives the reply of whichever was first. Nothing abandons the
 * attempt, since a caller who hangs up may be back for the reply. A repeat waits for at most `timeout`.
 */
export function replyOnce(
  keys: IdempotencyKeys,
  idempotency: Idempotency,
  digest: string,
  timeout: number | undefined,
  attempt: (first: FirstUse) => Attempt,
): Promise<Buffer | undefined> {
  const { promise: heard, resolve: hear } = deferred<Outcome>()
  const first = keys.use(idempotency, digest, hear)
  if (!first) return (timeout === undefined ? heard : within(timeout, heard, stillOpen)).then(replyIn)
  let made: Attempt
  try {
    keys.store?.check()
    made = attempt(first)
  } catch (error) {
    first.free(failureOf(error))
    throw error
  }
  // The answer stands even if it cannot be stored. The database reports that, and tries again.
  const saved = (): Promise<unknown> => Promise.allSettled([keys.store?.saved()])
  return made.reply.then(
    async (reply) => {
      first.finish(replyOutcome(reply))
      await saved()
      return reply
    },
    async (error) => {
      const isUnstored = error instanceof GatewayError && error.code === 'storage_failed'
      if (!isUnstored && (made.mayHaveArrived?.() ?? true)) first.finish(failureOf(error))
      else first.free(failureOf(error))
      await saved()
      throw error
    },
  )
}

/** A request is not stored, so its key must be before a child can see it. Otherwise a crash would let it run twice. */
export function requestOnce(
  keys: IdempotencyKeys,
  idempotency: Idempotency,
  digest: string,
  timeout: number,
  request: () => Attempt,
): Promise<Buffer | undefined> {
  return replyOnce(keys, idempotency, digest, timeout, (first) => {
    if (!keys.store) return request()
    first.note(CUT_OFF)
    let made: Attempt | undefined
    const reply = keys.store.saved().then(() => {
      made = request()
      return made.reply
    })
    return { reply, mayHaveArrived: () => made !== undefined && (made.mayHaveArrived?.() ?? true) }
  })
}

export function replyOutcome(reply: Buffer | undefined): Outcome {
  return { type: 'reply', latin1: reply?.toString('latin1') ?? null }
}

export function failureOf(error: unknown): Outcome {
  return { type: 'error', code: error instanceof GatewayError ? error.code : 'dropped', message: messageOf(error) }
}

export function replyIn(outcome: Outcome): Buffer | undefined {
  if (outcome.type === 'reply') return outcome.latin1 === null ? undefined : Buffer.from(outcome.latin1, 'latin1')
  throw outcome.type === 'error' ? new GatewayError(outcome.code, outcome.message) : replyEvicted()
}

function stillOpen(): never {
  throw new GatewayError('timeout', 'The first use of this idempotency key has no answer yet. Repeat it to wait again.')
}
