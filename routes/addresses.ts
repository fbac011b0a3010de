import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { GatewayError } from '../src/core/errors.js'
import { jsonOf, jsonValuesOf } from '../src/lines/body.js'
import { bodyOf } from './body.js'
import { idempotencyOf } from './idempotency.js'
import {
  AddressParams,
  DEFAULT_REQUEST_TIMEOUT_MS,
  DeliveryQuery,
  deliveryWait,
  milliseconds,
  RequestTimeout,
} from './parameters.js'
import { replyOf } from './requests.js'
import { Accepted, AddressList, AnyObject, answers, DeadLetterList, Delivered, Empty } from './responses.js'
import { addressSocketOptions } from './stream/address-socket.js'

type Params = Static<typeof AddressParams>

const params = AddressParams
const accepts = { 'application/json': AnyObject }

export async function addressRoutes(app: FastifyInstance): Promise<void> {
  const { router } = app.gateway

  app.get(
    '/v1/addresses',
    { config: { access: 'read' }, schema: { summary: 'List the addresses', response: answers({ 200: AddressList }) } },
    ({ grant }) => ({ addresses: router.book.list().filter(({ owner }) => grant.mayReach(owner)) }),
  )

  app.get(
    '/v1/dead-letters',
    {
      config: { access: 'read' },
      schema: { summary: 'List the newest dead letters', response: answers({ 200: DeadLetterList }) },
    },
    async ({ grant }) => ({
      deadLetters: (await router.allDeadLetters()).filter(({ process }) => grant.mayReach(process)),
    }),
  )

  app.post<{ Params: Params; Querystring: Static<typeof DeliveryQuery> }>(
    '/v1/addresses/:address/messages',
    {
      config: { access: 'write' },
      schema: {
        summary: 'Send the body to an address, in an envelope',
        params,
        querystring: DeliveryQuery,
        accepts,
        idempotent: true,
        response: answers({ 200: Delivered, 202: Accepted }),
      },
    },
    async (request, reply) => {
      const bodies = jsonValuesOf(bodyOf(request), request.headers['content-type'])
      const wait = deliveryWait(request.query)
      const [{ address }, reach] = [request.params, request.grant]
      const idempotency = idempotencyOf(reply)
      const accepted = await (idempotency
        ? router.keyed.send({ address, reach, idempotency }, bodies, wait)
        : router.rest.send(address, bodies, reach, wait))
      reply.code(wait === undefined ? 202 : 200)
      return wait === undefined ? { accepted } : { accepted, delivered: accepted }
    },
  )

  app.post<{ Params: Params; Querystring: { timeout?: string } }>(
    '/v1/addresses/:address/requests',
    {
      config: { access: 'write' },
      schema: {
        summary: "Send the body to an address and answer with its reply's body",
        params,
        querystring: Type.Object({ timeout: RequestTimeout }),
        accepts,
        idempotent: true,
        response: answers({ 200: AnyObject }),
      },
    },
    async (request, reply) => {
      const body = jsonOf(bodyOf(request), request.headers['content-type'])
      const timeout = milliseconds(request.query.timeout, DEFAULT_REQUEST_TIMEOUT_MS)
      const [{ address }, reach] = [request.params, request.grant]
      const idempotency = idempotencyOf(reply)
      const exchange = idempotency
        ? router.keyed.request({ address, reach, idempotency }, body, timeout)
        : router.rest.request(address, body, reach, timeout)
      const answer = await replyOf(exchange, reply)
      return reply.type('application/json; charset=utf-8').send(answer)
    },
  )

  app.get(
    '/v1/addresses/:address/socket',
    {
      ...addressSocketOptions(router),
      config: { access: 'write', socketAccess: 'write' },
      schema: { summary: 'Own an address over a WebSocket', params, response: answers({ 101: Empty }) },
    },
    () => {
      throw new GatewayError('upgrade_required', 'This route is a WebSocket. Connect to it with a WebSocket client.')
    },
  )
}
