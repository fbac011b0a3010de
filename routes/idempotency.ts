import type { FastifyReply } from 'fastify'
import { GatewayError } from '../src/core/errors.js'
import type { Idempotency } from '../src/input/idempotency.js'
import { LONGEST_KEY } from './parameters.js'

export function idempotencyOf(reply: FastifyReply): Idempotency | undefined {
  const { headers, grant } = reply.request
  const key = headers['idempotency-key']
  if (key === undefined) return undefined
  if (typeof key === 'string' && key.length > 0 && key.length <= LONGEST_KEY) {
    return { caller: grant.caller, key, onReplay: () => void reply.header('idempotent-replayed', 'true') }
  }
  throw new GatewayError(
    'bad_request',
    `An Idempotency-Key has 1 to ${LONGEST_KEY} characters. Send one such as a UUID.`,
  )
}
