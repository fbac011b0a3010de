import { quote } from '../../core/errors.js'
import type { JsonObject } from '../../json/text.js'
import { ERROR, McpError, VERSION_KEY } from './messages.js'
import type { ParamHeaders } from './param-headers.js'
import type { McpRequest } from './transport.js'

/** The member of `params` that `Mcp-Name` repeats, by method. */
export const NAMED_BY = new Map([
  ['tools/call', 'name'],
  ['prompts/get', 'name'],
  ['resources/read', 'uri'],
])
const DECIMAL = /^-?\d+(\.\d+)?$/

/** The parts of a request that its headers repeat. */
export interface RequestParts {
  id: string
  method: string
  params: JsonObject | undefined
  meta: JsonObject | undefined
}

/** Throws unless the headers of a request without a session say what its body says. */
export function checkHeaders({ headers }: McpRequest, { id, method, params, meta }: RequestParts): void {
  const version = meta?.string(VERSION_KEY)
  if (version === undefined) {
    throw new McpError(400, ERROR.invalidParams, `The request needs "${VERSION_KEY}" in params._meta.`, id)
  }
  if (headers['mcp-protocol-version'] !== version) throw mismatch(headers, 'MCP-Protocol-Version', version, id)
  if (headers['mcp-method'] !== method) throw mismatch(headers, 'Mcp-Method', method, id)
  const name = params?.string(NAMED_BY.get(method) ?? '')
  if (name !== undefined && decoded(headers['mcp-name']) !== name) throw mismatch(headers, 'Mcp-Name', name, id)
}

/** The same for the parameters that the tool wants in headers. */
export function checkParamHeaders({ headers }: McpRequest, { id, params }: RequestParts, known: ParamHeaders): void {
  for (const { header, value, isScalar, isString } of known.of(params)) {
    const sent = headers[header.toLowerCase()]
    const given = decoded(sent)
    const isSameNumber = !isString && DECIMAL.test(given ?? '') && Number(given) === Number(value)
    if (isScalar ? given !== value && !isSameNumber : sent !== undefined) throw mismatch(headers, header, value, id)
  }
}

function mismatch(headers: McpRequest['headers'], name: string, value: string | undefined, id: string): McpError {
  const header = headers[name.toLowerCase()]
  const found = header === undefined ? 'is missing' : `is ${quote(String(header))}`
  const inBody = value === undefined ? 'no such value' : quote(value)
  return new McpError(400, ERROR.headerMismatch, `The header ${name} ${found}, and the body has ${inBody}.`, id)
}

/** Undefined for a value that is missing or malformed. */
function decoded(header: string | string[] | undefined): string | undefined {
  if (typeof header !== 'string') return undefined
  const base64 = /^=\?base64\?(.*)\?=$/.exec(header)?.[1]
  if (base64 === undefined) return /^[\t -~]*$/.test(header) ? header : undefined
  const bytes = Buffer.from(base64, 'base64')
  return bytes.toString('base64') === base64 ? bytes.toString() : undefined
}
