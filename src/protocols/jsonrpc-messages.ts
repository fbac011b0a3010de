import { GatewayError } from '../core/errors.js'
import { QUOTE } from '../json/scanner.js'
import { JsonObject, visitItems } from '../json/text.js'
import { MOST_REQUESTS } from './errors.js'

/** Notifications are never open, so a batch may hold more of them than calls. */
const MOST_IN_BATCH = 100_000
const SHORTEST_FROM_CHILD = '{"id":1,"error":0}'.length
/** What structured loggers write. Their lines may well have an `id` and an `error` or a `method` too. */
const LOG_KEYS = ['level', 'levelname', 'severity', 'msg']

/** The id, as written, of a message that asks for a response. */
export function callIdOf(message: JsonObject): string | undefined {
  return hasMethod(message) && message.has('id') ? (message.token('id') ?? 'null') : undefined
}

export function hasMethod(message: JsonObject): boolean {
  return message.firstByte('method') === QUOTE
}

export function isResponse(message: JsonObject): boolean {
  return message.has('result') || message.has('error')
}

/** `id` is JSON, as its caller wrote it. */
export function errorResponse(id: string, code: number, message: string, data?: object): Buffer {
  return Buffer.from(`{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify({ code, message, data })}}`)
}

export function emptyResponse(id: string): Buffer {
  return Buffer.from(`{"jsonrpc":"2.0","id":${id},"result":{}}`)
}

/** The messages in a caller's body. It stops at the first that is wrong, or is one too many. */
export function callersMessages(body: Buffer): { messages: JsonObject[]; isBatch: boolean } {
  const messages: JsonObject[] = []
  let calls = 0
  const take = (start: number, end: number): void => {
    const message = JsonObject.from(body.subarray(start, end))
    if (!message || (!hasMethod(message) && !isResponse(message))) throw notJsonRpc()
    if (hasMethod(message) && message.has('id') && ++calls > MOST_REQUESTS) throw batchTooLarge(MOST_REQUESTS, 'calls')
    if (messages.push(message) > MOST_IN_BATCH) throw batchTooLarge(MOST_IN_BATCH, 'messages')
  }
  const isBatch = visitItems(body, take)
  if (!isBatch) take(0, body.length)
  if (messages.length === 0) throw notJsonRpc()
  return { messages, isBatch }
}

/** Shows `visit` each object on a child's line that may be a JSON-RPC message. */
export function visitChildsMessages(line: Buffer, visit: (message: JsonObject) => void): void {
  const take = (start: number, end: number): void => {
    const message = end - start < SHORTEST_FROM_CHILD ? undefined : JsonObject.from(line.subarray(start, end))
    if (message && (message.has('jsonrpc') || !LOG_KEYS.some((key) => message.has(key)))) visit(message)
  }
  if (!visitItems(line, take)) take(0, line.length)
}

/** Why a strict server would ignore this call. A lenient one answers it, so it is sent all the same. */
export function flawOf(call: JsonObject): string | undefined {
  if (call.string('jsonrpc') !== '2.0') return 'lacks "jsonrpc":"2.0"'
  const params = call.raw('params')?.toString('latin1', 0, 1) ?? '{'
  return '{['.includes(params) ? undefined : 'has "params" that are neither an object nor an array'
}

function notJsonRpc(): GatewayError {
  return new GatewayError(
    'bad_request',
    'The body is not JSON-RPC. Send an object with a "method" string, or a non-empty array of them.',
  )
}

function batchTooLarge(most: number, what: string): GatewayError {
  return new GatewayError('too_large', `A batch holds at most ${most} ${what}. Nothing was sent; split it.`)
}
