import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply } from 'fastify'
import type { Exchange } from '../src/child/protocol.js'
import { GatewayError } from '../src/core/errors.js'
import { jsonOf, messagesOf } from '../src/lines/body.js'
import { joinLines } from '../src/lines/messages.js'
import { capabilityOf } from '../src/process/process.js'
import { bodyOf } from './body.js'
import { idempotencyOf } from './idempotency.js'
import { MESSAGE_BODIES } from './input.js'
import {
  countParameter,
  DEFAULT_REQUEST_TIMEOUT_MS,
  milliseconds,
  OrderingKey,
  ProcessParams,
  processOf,
  RequestTimeout,
} from './parameters.js'
import { answers, Empty, inMediaTypes } from './responses.js'

const RequestQuery = Type.Object({
  timeout: RequestTimeout,
  key: OrderingKey,
  lines: countParameter('How many lines the reply has; 1 by default.', 0),
  until: Type.Optional(Type.String({ minLength: 1, description: 'Give the text that the last line starts with.' })),
})

export async function requestRoutes(app: FastifyInstance): Promise<void> {
  const url = '/v1/processes/:name/requests'
  const reply = inMediaTypes({ 'text/plain': Type.String(), 'application/json': Type.Unknown() })

  app.post<{ Querystring: Static<typeof RequestQuery> }>(
    url,
    {
      config: { access: 'write' },
      schema: {
        summary: "Send the body and answer with the child's reply",
        params: ProcessParams,
        querystring: RequestQuery,
        accepts: MESSAGE_BODIES,
        idempotent: true,
        response: answers({ 200: reply, 202: Empty, 204: Empty }),
      },
    },
    async (request, response) => {
      const process = processOf(request)
      const { timeout, lines, until, key } = request.query
      if (lines !== undefined && until !== undefined) {
        throw new GatewayError('bad_request', 'lines and until both say where the reply ends. Give one of them.')
      }
      const isJsonRpc = process.traits.protocol === 'jsonrpc'
      const [body, type] = [bodyOf(request), request.headers['content-type']]
      const messages = isJsonRpc ? joinLines([jsonOf(body, type)]) : messagesOf(body, type)
      const spec = {
        messages,
        lines: lines ?? 1,
        until,
        key,
        idempotency: idempotencyOf(response),
        timeout: milliseconds(timeout, DEFAULT_REQUEST_TIMEOUT_MS),
      }
      const answer = await replyOf(capabilityOf(process, 'messages').request(spec), response)
      if (!answer) return response.code(isJsonRpc ? 202 : 204).send()
      response.header('x-content-type-options', 'nosniff')
      return response.type(isJsonRpc ? 'application/json' : 'text/plain; charset=utf-8').send(answer)
    },
  )

  // An MCP client tries both, and takes 405 to mean that there is no event stream and no session.
  app.route({
    method: ['GET', 'DELETE'],
    url,
    config: { access: 'token' },
    schema: { hide: true },
    handler(request, response) {
      processOf(request)
      response.header('allow', 'POST')
      throw new GatewayError('method_not_allowed', 'A request is sent with POST, and the body is the request.')
    },
  })
}

/** Waits for the reply, and tells the exchange if the caller hangs up first. */
export function replyOf(exchange: Exchange, { raw }: FastifyReply): Promise<Buffer | undefined> {
  raw.on('close', () => {
    if (!raw.writableEnded) exchange.abandon()
  })
  return exchange.reply
}
