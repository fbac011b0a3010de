import { STATUS_CODES } from 'node:http'
import type { FastifyError, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { redact } from '../src/config/secrets.js'
import { SIZE } from '../src/config/units.js'
import { GatewayError, quote } from '../src/core/errors.js'
import type { ErrorBody } from '../src/core/wire.js'
import type { Gateway } from '../src/gateway/gateway.js'
import { wantsEventStream } from './auth.js'

/** Every failure leaves in one shape, with a message that names the cause and the remedy. */
async function errors(app: FastifyInstance): Promise<void> {
  app.setErrorHandler((error: FastifyError, request, reply) => sendError(app.gateway, error, request, reply))
  app.setNotFoundHandler((request) => {
    throw noSuchRoute(request)
  })
}

export function noSuchRoute({ method, url }: FastifyRequest): GatewayError {
  const path = quote(url.replace(/\?.*/s, ''))
  return new GatewayError('not_found', `Nothing answers ${method} ${path}. GET /openapi.json lists the routes.`)
}

/** Also sets the headers that go with the status. */
export function errorBodyOf(
  gateway: Gateway,
  error: FastifyError,
  request: FastifyRequest,
  reply: FastifyReply,
): ErrorBody {
  const { statusCode, code, message } = explain(gateway, error, request)
  if (statusCode === 401) reply.header('www-authenticate', 'Bearer')
  if (statusCode === 429 || statusCode === 503) reply.header('retry-after', '1')
  // Closing would reset a client that is still sending, before it has read this. Node discards the rest instead.
  if (statusCode === 413) reply.removeHeader('connection')
  return {
    statusCode,
    error: STATUS_CODES[statusCode] ?? 'Error',
    code,
    message: redact(message, gateway.config),
  }
}

export function sendError(gateway: Gateway, error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
  const body = errorBodyOf(gateway, error, request, reply)
  const { statusCode, code } = body
  if ((statusCode === 429 || statusCode === 503) && isEventSource(request)) {
    // Any status but 200 closes an EventSource for good. After a stream that merely ends, it tries again.
    const comment = `${code}: ${body.message}`.replace(/[\r\n]/g, ' ')
    reply.code(200).type('text/event-stream').header('cache-control', 'no-store').send(`retry: 1000\n: ${comment}\n`)
  } else reply.code(statusCode).type('application/json').send(body)
}

/** Browsers send `no-cache` for an EventSource. Other readers of SSE can act on a status, and get one. */
function isEventSource(request: FastifyRequest): boolean {
  const { method, headers, routeOptions } = request
  if (method !== 'GET' || request.ws || !routeOptions.config?.socketAccess || !wantsEventStream(request)) return false
  return headers['last-event-id'] !== undefined || /\bno-cache\b/i.test(headers['cache-control'] ?? '')
}

function explain(gateway: Gateway, error: FastifyError, request: FastifyRequest): Omit<ErrorBody, 'error'> {
  if (error instanceof GatewayError) return error
  if (error.validation) return badParameter(error, request)
  if (error.statusCode === 413) {
    const limit = SIZE.format(gateway.config.server.maxMessage)
    return new GatewayError('too_large', `The body is over ${limit}. Send it in parts, or raise server.maxMessage.`)
  }
  if (error.statusCode === 415) {
    return new GatewayError('unsupported_media_type', 'The Content-Type is malformed. Send one such as text/plain.')
  }
  const { statusCode = 500 } = error
  // A hook of an app that embeds the gateway may refuse with any status.
  if (statusCode > 400 && statusCode !== 500)
    return { statusCode, code: error.code ?? 'refused', message: error.message }
  if (statusCode === 400) {
    return new GatewayError(
      'bad_request',
      `${error.message.replace(/\?\S*/, '')}. Correct the request and send it again.`,
    )
  }
  gateway.logger.error({ err: error }, 'a request failed unexpectedly')
  return { statusCode: 500, code: 'internal', message: 'The gateway failed unexpectedly. Its log has the cause.' }
}

/** Each parameter's schema describes what it takes, and that is the remedy. */
function badParameter({ validation }: FastifyError, request: FastifyRequest): GatewayError {
  const name = validation?.[0]?.instancePath.slice(1) ?? ''
  const schema = request.routeOptions.schema?.querystring as { properties?: Record<string, { description?: string }> }
  const given = quote(String((request.query as Record<string, unknown>)[name]))
  const remedy = schema?.properties?.[name]?.description ?? 'See /openapi.json.'
  return new GatewayError('bad_request', `The parameter ${name} cannot be ${given}. ${remedy}`)
}

export default fp(errors, { name: 'linegate-errors', dependencies: ['linegate-gateway'] })
