import { JsonObject } from '../../src/json/text.js'
import { NAMED_BY } from '../../src/protocols/mcp/headers.js'
import { objectAt, VERSION_KEY } from '../../src/protocols/mcp/messages.js'
import type { Headers } from './endpoint.js'

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/
const DEEPEST_ARGUMENT = 32

interface Schema {
  properties?: Record<string, Schema | null>
  'x-mcp-header'?: unknown
}

type Mirrored = [header: string, path: string[]]

/** The revision that a request names for itself, which only one without a session does. */
export function revisionOf(message: JsonObject): string | undefined {
  return objectAt(message, 'params', '_meta')?.string(VERSION_KEY)
}

/** The headers in which a request without a session repeats parts of its body. */
export class RequestHeaders {
  private readonly byTool = new Map<string, Mirrored[]>()

  /** Takes note of the arguments that the tools in a `tools/list` response want as headers. */
  learn(response: JsonObject): void {
    const tools: unknown = JSON.parse(objectAt(response, 'result')?.token('tools') ?? '[]')
    for (const tool of Array.isArray(tools) ? tools : []) {
      const mirrored = mirroredIn(tool?.inputSchema, [])
      if (mirrored.length > 0) this.byTool.set(tool.name, mirrored)
      else this.byTool.delete(tool?.name)
    }
  }

  of(message: JsonObject, revision: string): Headers {
    const method = message.string('method') ?? ''
    const params = objectAt(message, 'params')
    const name = params?.string(NAMED_BY.get(method) ?? '')
    const headers: Headers = { 'mcp-protocol-version': encoded(revision), 'mcp-method': encoded(method) }
    if (name === undefined) return headers
    headers['mcp-name'] = encoded(name)
    for (const [header, path] of (method === 'tools/call' && this.byTool.get(name)) || []) {
      const holder = objectAt(params, 'arguments', ...path.slice(0, -1))
      const key = path.at(-1) as string
      const value = holder?.string(key) ?? holder?.token(key)
      if (value !== undefined && !JsonObject.from(holder?.raw(key))) headers[`mcp-param-${header}`] = encoded(value)
    }
    return headers
  }
}

function mirroredIn(schema: Schema | null | undefined, path: string[]): Mirrored[] {
  const header = schema?.['x-mcp-header']
  const own: Mirrored[] =
    typeof header === 'string' && HEADER_NAME.test(header) && path.length > 0 ? [[header, path]] : []
  const inner = path.length < DEEPEST_ARGUMENT ? Object.entries(schema?.properties ?? {}) : []
  return [...own, ...inner.flatMap(([key, property]) => mirroredIn(property, [...path, key]))]
}

function encoded(value: string): string {
  const isPlain = /^[ -~]+$/.test(value) && value === value.trim() && !/^=\?base64\?.*\?=$/.test(value)
  return isPlain ? value : `=?base64?${Buffer.from(value).toString('base64')}?=`
}
