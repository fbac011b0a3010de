import { OPEN_BRACE } from '../../json/scanner.js'
import { JsonObject } from '../../json/text.js'
import { hasMethod } from '../jsonrpc-messages.js'

export const VERSION_KEY = 'io.modelcontextprotocol/protocolVersion'
export const SUBSCRIPTION_KEY = 'io.modelcontextprotocol/subscriptionId'
export const LOG_LEVEL_KEY = 'io.modelcontextprotocol/logLevel'
/** The first revision that has no sessions. Revisions are dates, so they compare as text. */
export const STATELESS_REVISION = '2026-07-28'

export const SESSION_REVISIONS = ['2024-10-07', '2024-11-05', '2025-03-26', '2025-06-18', '2025-11-25']

/** A notification has none. */
const ID_STARTS = new Set([undefined, ...Buffer.from('"-0123456789')])

export const ERROR = {
  parse: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internal: -32603,
  transport: -32000,
  unknownSession: -32001,
  headerMismatch: -32020,
  missingCapability: -32021,
  unsupportedVersion: -32022,
} as const

/** A refusal by the transport, which goes out as a JSON-RPC error with this HTTP status. */
export class McpError extends Error {
  constructor(
    readonly status: number,
    readonly code: number,
    message: string,
    /** That of the refused request, as it was written. */
    readonly id = 'null',
  ) {
    super(message)
  }
}

export function objectAt(object: JsonObject | undefined, ...path: string[]): JsonObject | undefined {
  let inner = object
  for (const key of path) inner = JsonObject.from(inner?.raw(key))
  return inner
}

/** The object with one member replaced, at a path that is known to be there. The rest stays as written. */
export function replacedAt(object: JsonObject, [key, ...rest]: string[], json: string): Buffer {
  return object.with(
    key as string,
    rest.length > 0 ? replacedAt(objectAt(object, key as string) as JsonObject, rest, json) : json,
  )
}

export function messageFrom(fields: object): JsonObject {
  return JsonObject.from(Buffer.from(JSON.stringify({ jsonrpc: '2.0', ...fields }))) as JsonObject
}

/** Throws for what a server would pass over in silence, while its caller waited. */
export function requireWellFormed(message: JsonObject): void {
  if (message.string('jsonrpc') !== '2.0') throw malformed('lacks "jsonrpc":"2.0"')
  if ((message.firstByte('params') ?? OPEN_BRACE) !== OPEN_BRACE) throw malformed('has "params" that are not an object')
  if (hasMethod(message) && !ID_STARTS.has(message.firstByte('id'))) {
    throw malformed('has an "id" that is neither a string nor a number')
  }
}

function malformed(flaw: string): McpError {
  return new McpError(400, ERROR.invalidRequest, `The message ${flaw}.`)
}

export function errorCodeOf(response: Buffer): number | undefined {
  const code = objectAt(JsonObject.from(response), 'error')?.token('code')
  return code === undefined ? undefined : Number(code)
}
