import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { messagesOf } from '../src/lines/body.js'
import type { Capabilities } from '../src/process/process.js'
import { capabilityOf } from '../src/process/process.js'
import { endOfTurn } from '../src/util/end-of-turn.js'
import { bodyOf, fieldOf } from './body.js'
import { idempotencyOf } from './idempotency.js'
import {
  DEFAULT_TIMEOUT_MS,
  DeliveryQuery,
  deliveryWait,
  milliseconds,
  OrderingKey,
  ProcessParams,
  processOf,
  TimeoutQuery,
} from './parameters.js'
import { Accepted, answers, Buffered, Delivered, Flushed, FlushSetting } from './responses.js'

const config = { access: 'write' } as const
const params = ProcessParams

const MessageQuery = Type.Object({ ...DeliveryQuery.properties, key: OrderingKey })

export const MESSAGE_BODIES = {
  'text/plain': Type.String({ description: 'One message a line.' }),
  'application/json': Type.Unknown({ description: 'One message.' }),
  'application/x-ndjson': Type.String({ description: 'One message for each line that is not blank.' }),
}

export async function inputRoutes(app: FastifyInstance): Promise<void> {
  app.post<{ Querystring: Static<typeof MessageQuery> }>(
    '/v1/processes/:name/messages',
    {
      config,
      schema: {
        summary: 'Send whole lines',
        params,
        querystring: MessageQuery,
        accepts: MESSAGE_BODIES,
        idempotent: true,
        response: answers({ 200: Delivered, 202: Accepted }),
      },
    },
    async (request, reply) => {
      const target = capabilityOf(processOf(request), 'messages')
      const messages = messagesOf(bodyOf(request), request.headers['content-type'])
      const wait = deliveryWait(request.query)
      const accepted = messages.ends.length
      const options = { awaitFor: wait, key: request.query.key, idempotency: idempotencyOf(reply) }
      // Answers that leave together, behind the turn's one write to the pipe, wake the callers less often.
      await (target.send(messages, options) ?? endOfTurn())
      reply.code(wait === undefined ? 202 : 200)
      return wait === undefined ? { accepted } : { accepted, delivered: accepted }
    },
  )

  const accepts = { 'application/octet-stream': Type.String({ format: 'binary' }) }
  app.post(
    '/v1/processes/:name/stdin',
    { config, schema: { summary: 'Write bytes as they are', params, accepts, response: answers({ 202: Buffered }) } },
    async (request, reply) => {
      const buffered = await stdinOf(request).write(bodyOf(request))
      reply.code(202)
      return { buffered }
    },
  )

  const endings = [
    ['flush', 'Hand on all that the writer holds'],
    ['close', "Flush, then end this run's input"],
  ] as const
  for (const [action, summary] of endings) {
    app.post<{ Querystring: Static<typeof TimeoutQuery> }>(
      `/v1/processes/:name/stdin/${action}`,
      { config, schema: { summary, params, querystring: TimeoutQuery, response: answers({ 200: Flushed }) } },
      async (request) => ({
        flushed: await stdinOf(request)[action](milliseconds(request.query.timeout, DEFAULT_TIMEOUT_MS)),
      }),
    )
  }

  app.patch(
    '/v1/processes/:name/stdin',
    {
      config,
      schema: {
        summary: "Switch the writer's mode",
        params,
        accepts: { 'application/json': FlushSetting },
        response: answers({ 200: FlushSetting }),
      },
    },
    async (request) => {
      const stdin = stdinOf(request)
      const modeNamed = (name: string): 'line' | 'block' | undefined =>
        name === 'line' || name === 'block' ? name : undefined
      const flush = fieldOf(request, 'flush', modeNamed, '{"flush":"line"} or {"flush":"block"}')
      await stdin.setFlushMode(flush)
      return { flush }
    },
  )
}

function stdinOf(request: FastifyRequest): Capabilities['stdin'] {
  return capabilityOf(processOf(request), 'stdin')
}
