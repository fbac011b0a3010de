import type { JsonObject } from '../../src/json/text.js'
import { NAMED_BY } from '../../src/protocols/mcp/headers.js'
import { objectAt, VERSION_KEY } from '../../src/protocols/mcp/messages.js'
import type { ParamHeaders } from '../../src/protocols/mcp/param-headers.js'
import type { Headers } from './endpoint.js'

/** The revision that a request names for itself, which only one without a session does. */
export function revisionOf(message: JsonObject): string | undefined {
  return objectAt(message, 'params', '_meta')?.string(VERSION_KEY)
}

/** The headers in which a request without a session repeats parts of its body. */
export function requestHeaders(message: JsonObject, revision: string, known: ParamHeaders): Headers {
  const method = message.string('method') ?? ''
  const params = objectAt(message, 'params')
  const name = params?.string(NAMED_BY.get(method) ?? '')
  const headers: Headers = { 'mcp-protocol-version': encoded(revision), 'mcp-method': encoded(method) }
  if (name === undefined) return headers
  headers['mcp-name'] = encoded(name)
  for (const { header, value, isScalar } of method === 'tools/call' ? known.of(params) : []) {
    if (isScalar) headers[header.toLowerCase()] = encoded(value as string)
  }
  return headers
}

function encoded(value: string): string {
  const isPlain = /^[ -~]+$/.test(value) && value === value.trim() && !/^=\?base64\?.*\?=$/.test(value)
  return isPlain ? value : `=?base64?${Buffer.from(value).toString('base64')}?=`
}
