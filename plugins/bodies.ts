import type { FastifyInstance, FastifyRequest } from 'fastify'
import { GatewayError, quote } from '../src/core/errors.js'
import { JsonObject } from '../src/json/text.js'
import { jsonOf } from '../src/lines/body.js'

const EMPTY = Buffer.alloc(0)

/** Bodies stay bytes. Parsing JSON and writing it again would change what the child gets. */
export function useRawBodies(app: FastifyInstance): void {
  const options = { parseAs: 'buffer', bodyLimit: app.gateway.config.server.maxMessage } as const
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', options, (request, body, done) => {
    const encoding = request.headers['content-encoding']
    if (!encoding || encoding === 'identity') return done(null, body)
    done(new GatewayError('unsupported_media_type', `A body in ${quote(encoding)} is not read. Send it uncompressed.`))
  })
}

export function bodyOf(request: FastifyRequest): Buffer {
  return (request.body as Buffer | undefined) ?? EMPTY
}

/** The one string that a small JSON body carries, as `parse` reads it. */
export function fieldOf<T>(
  request: FastifyRequest,
  key: string,
  parse: (value: string) => T | undefined,
  example: string,
): T {
  const body = bodyOf(request)
  const text = body.length > 0 ? JsonObject.from(jsonOf(body, request.headers['content-type']))?.string(key) : undefined
  const value = text === undefined ? undefined : parse(text)
  if (value !== undefined) return value
  const cause = text === undefined ? `The body needs a string "${key}"` : `${key} cannot be ${quote(text)}`
  throw new GatewayError('bad_request', `${cause}. Send JSON such as ${example}.`)
}
