import { isUtf8 } from 'node:buffer'
import { GatewayError } from '../../src/core/errors.js'
import { JsonObject } from '../../src/json/text.js'
import { messagesOf, wholeMessageOf } from '../../src/lines/body.js'
import { type Messages, oneMessage } from '../../src/lines/messages.js'
import type { Traits } from '../../src/process/process.js'
import { LONGEST_KEY } from '../parameters.js'

const LONGEST_ID = 256
const EXAMPLE = '{"type":"send","id":1,"text":"hello"}'

/** The messages in the payload of a raw frame, or in the text of a `send`. */
export function messagesIn(payload: Buffer, { framing }: Traits): Messages {
  if (framing === 'content-length') return wholeMessageOf(payload)
  return framing === 'bytes' ? oneMessage(payload) : messagesOf(payload)
}

export function parseFrame(frame: Buffer): JsonObject {
  const object = isUtf8(frame) ? JsonObject.from(frame) : undefined
  if (object) return object
  throw new GatewayError('invalid_json', `The frame is not a JSON object. Send one such as ${EXAMPLE}.`)
}

/** The id as its sender wrote it. */
export function idOf(frame: JsonObject): string | undefined {
  const id = frame.token('id')
  if (id === undefined || (id.length <= LONGEST_ID && /^["\d-]/.test(id))) return id
  throw new GatewayError('bad_request', `An id is a number or a string, of at most ${LONGEST_ID} characters.`)
}

export function keyOf(frame: JsonObject, field: 'key' | 'idempotencyKey'): string | undefined {
  const key = frame.string(field)
  if (frame.token(field) === undefined || (key && key.length <= LONGEST_KEY)) return key
  throw new GatewayError(
    'bad_request',
    `${field === 'key' ? 'A key' : 'An idempotencyKey'} is a string of 1 to ${LONGEST_KEY} characters.`,
  )
}

export function payloadOf(frame: JsonObject): Buffer {
  const [text, base64] = [frame.string('text'), frame.string('base64')]
  if (frame.string('type') === 'send') {
    if (text !== undefined) return Buffer.from(text)
    if (base64 !== undefined && /^[A-Za-z0-9+/]*={0,2}$/.test(base64)) return Buffer.from(base64, 'base64')
  }
  throw new GatewayError(
    'bad_request',
    `A frame needs "type":"send" and a string "text" or "base64", as in ${EXAMPLE}.`,
  )
}

export function ackFrame(id: string, dropped: string | undefined, isReplay: boolean): string {
  return `{"type":"ack","id":${id},${isReplay ? '"replayed":true,' : ''}"status":${dropped ? `"dropped","reason":"${dropped}"` : '"delivered"'}}`
}

export function errorFrame({ code, message }: GatewayError, id: string | undefined): string {
  return `{"type":"error",${id ? `"id":${id},` : ''}"code":"${code}","message":${JSON.stringify(message)}}`
}
