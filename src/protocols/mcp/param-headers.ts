import type { JsonObject } from '../../json/text.js'
import { objectAt } from './messages.js'

const ANNOTATION = 'x-mcp-header'
const HEADER_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/
const MOST_TOOLS = 10_000
const DEEPEST = 32

/** A tool's parameter that clients repeat in a header. */
export interface ParamHeader {
  header: string
  /** From `arguments` down. */
  path: string[]
}

interface Schema {
  [ANNOTATION]?: unknown
  properties?: Record<string, Schema | null> | null
}

/** Which parameters have an `Mcp-Param-*` header, by tool, as the server last listed them. */
export class ParamHeaders {
  private readonly tools = new Map<string, ParamHeader[]>()

  of(tool: string): ParamHeader[] {
    return this.tools.get(tool) ?? []
  }

  /** Takes a response to `tools/list`. */
  learn(response: JsonObject | undefined): void {
    if (this.tools.size === 0 && !response?.bytes.includes(ANNOTATION)) return
    const tools: unknown = JSON.parse(objectAt(response, 'result')?.token('tools') ?? '[]')
    for (const tool of Array.isArray(tools) ? tools : []) {
      const headers = annotatedIn(tool?.inputSchema, [])
      this.tools.delete(tool?.name)
      if (headers.length > 0) this.tools.set(tool.name, headers)
      if (this.tools.size > MOST_TOOLS) this.tools.delete(this.tools.keys().next().value as string)
    }
  }
}

function annotatedIn(schema: Schema | null | undefined, path: string[]): ParamHeader[] {
  const name = schema?.[ANNOTATION]
  if (path.length > 0 && typeof name === 'string' && HEADER_TOKEN.test(name)) {
    return [{ header: `Mcp-Param-${name}`, path }]
  }
  const properties = path.length < DEEPEST && typeof schema?.properties === 'object' ? schema.properties : null
  return Object.entries(properties ?? {}).flatMap(([key, inner]) => annotatedIn(inner, [...path, key]))
}
