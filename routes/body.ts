import type { FastifyRequest } from 'fastify'
import { GatewayError, quote } from '../src/core/errors.js'
import { JsonObject } from '../src/json/text.js'
import { jsonOf } from '../src/lines/body.js'

const EMPTY = Buffer.alloc(0)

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
