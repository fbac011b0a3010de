import { quote } from '../../core/errors.js'
import type { JsonObject } from '../../json/text.js'
import { callIdOf } from '../jsonrpc-messages.js'
import { ERROR, McpError, VERSION_KEY } from './messages.js'
import type { McpRequest } from './transport.js'

/** The member of `params` that `Mcp-Name` repeats, by method. */
export const NAMED_BY = new Map([
  ['tools/call', 'name'],
  ['prompts/get', 'name'],
  ['resources/read', 'uri'],
])

/** Throws unless the headers of a request without a session say what its body says. */
export function checkHeaders(
  { headers }: McpRequest,
  message: JsonObject,
  params: JsonObject | undefined,
  meta: JsonObject | undefined,
): void {
  const id = callIdOf(message)
  const method = message.string('method') as string
  const version = meta?.string(VERSION_KEY)
  if (version === undefined) {
    throw new McpError(400, ERROR.invalidParams, `The request needs "${VERSION_KEY}" in params._meta.`, id)
  }
  const expect = (name: string, value: string, isEncoded = false): void => {
    const header = headers[name.toLowerCase()]
    const given = typeof header === 'string' && isEncoded ? decoded(header) : header
    if (given === value) return
    const found = header === undefined ? 'is missing' : `is ${quote(String(header))}`
    throw new McpError(400, ERROR.headerMismatch, `The header ${name} ${found}, and the body has ${quote(value)}.`, id)
  }
  expect('MCP-Protocol-Version', version)
  expect('Mcp-Method', method)
  const name = params?.string(NAMED_BY.get(method) ?? '')
  if (name !== undefined) expect('Mcp-Name', name, true)
}

/** Undefined for a value that is malformed. */
function decoded(header: string): string | undefined {
  const base64 = /^=\?base64\?(.*)\?=$/.exec(header)?.[1]
  if (base64 === undefined) return /^[\t -~]*$/.test(header) ? header : undefined
  const bytes = Buffer.from(base64, 'base64')
  return bytes.toString('base64') === base64 ? bytes.toString() : undefined
}
