import { GatewayError, messageOf } from '../core/errors.js'
import { within } from '../util/deadline.js'
import { type Idempotency, type IdempotencyKeys, type Outcome, replyEvicted } from './idempotency.js'

export interface Attempt {
  reply: Promise<Buffer | undefined>
  /** Asked once `reply` has failed. False only if it is certain that nothing was sent, or will be. */
  mayHaveArrived?(): boolean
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
  attempt: () => Attempt,
): Promise<Buffer | undefined> {
  let hear: (outcome: Outcome) => void = () => {}
  const heard = new Promise<Outcome>((resolve) => {
    hear = resolve
  })
  const first = keys.use(idempotency, digest, hear)
  if (!first) return (timeout === undefined ? heard : within(timeout, heard, stillOpen)).then(replyIn)
  let made: Attempt
  try {
    made = attempt()
  } catch (error) {
    first.free(failureOf(error))
    throw error
  }
  return made.reply.then(
    (reply) => {
      first.finish({ type: 'reply', latin1: reply?.toString('latin1') ?? null })
      return reply
    },
    (error) => {
      if (made.mayHaveArrived?.() ?? true) first.finish(failureOf(error))
      else first.free(failureOf(error))
      throw error
    },
  )
}

export function failureOf(error: unknown): Outcome {
  return { type: 'error', code: error instanceof GatewayError ? error.code : 'dropped', message: messageOf(error) }
}

function replyIn(outcome: Outcome): Buffer | undefined {
  if (outcome.type === 'reply') return outcome.latin1 === null ? undefined : Buffer.from(outcome.latin1, 'latin1')
  throw outcome.type === 'error' ? new GatewayError(outcome.code, outcome.message) : replyEvicted()
}

function stillOpen(): never {
  throw new GatewayError('timeout', 'The first use of this idempotency key has no answer yet. Repeat it to wait again.')
}
