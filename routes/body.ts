import type { FastifyRequest } from 'fastify'
import { GatewayError, quote } from '../src/core/errors.js'
import { JsonObject } from '../src/json/text.js'
import { jsonOf } from '../src/lines/body.js'
import { NO_BYTES } from '../src/util/bytes.js'

/** A field is parsed into objects, which can take many times its bytes. */
const LARGEST_FIELD = 256 * 1024

export function bodyOf(request: FastifyRequest): Buffer {
  return (request.body as Buffer | undefined) ?? NO_BYTES
}

/** The one value that a small JSON body carries, as `parse` reads it. */
export function jsonFieldOf<T>(
  request: FastifyRequest,
  key: string,
  parse: (value: unknown) => T | undefined,
  example: string,
): T {
  const body = bodyOf(request)
  const raw = body.length > 0 ? JsonObject.from(jsonOf(body, request.headers['content-type']))?.raw(key) : undefined
  const written: unknown = raw && raw.length <= LARGEST_FIELD ? JSON.parse(raw.toString()) : undefined
  const value = written === undefined ? undefined : parse(written)
  if (value !== undefined) return value
  const shown = typeof written === 'string' ? written : raw?.toString('utf8', 0, 100)
  const cause = shown === undefined ? `The body needs "${key}"` : `${key} cannot be ${quote(shown)}`
  throw new GatewayError('bad_request', `${cause}. Send JSON such as ${example}.`)
}

/** The same for a string. */
export function fieldOf<T>(
  request: FastifyRequest,
  key: string,
  parse: (value: string) => T | undefined,
  example: string,
): T {
  return jsonFieldOf(request, key, (value) => (typeof value === 'string' ? parse(value) : undefined), example)
}
