import type { JsonObject } from '../../json/text.js'
import { BoundedMap } from '../../util/bounded-map.js'
import { objectAt } from './messages.js'

const ANNOTATION = 'x-mcp-header'
const HEADER_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/
const MOST_TOOLS = 10_000
const DEEPEST = 32

/** A tool's parameter that clients repeat in a header. */
interface ParamHeader {
  header: string
  /** From `arguments` down. */
  path: string[]
}

interface MirroredParam {
  header: string
  /** A string's text, or else the JSON as it was written. */
  value: string | undefined
  /** Only such a value has a header. Any other is the server's to refuse. */
  isScalar: boolean
  isString: boolean
}

interface Schema {
  [ANNOTATION]?: unknown
  properties?: Record<string, Schema | null> | null
}

/** Which parameters have an `Mcp-Param-*` header, by tool, as the server last listed them. */
export class ParamHeaders {
  private readonly tools = new BoundedMap<string, ParamHeader[]>(MOST_TOOLS)

  /** What the headers of a `tools/call` with these `params` must repeat. */
  of(params: JsonObject | undefined): MirroredParam[] {
    return (this.tools.get(params?.string('name') ?? '') ?? []).map(({ header, path }) => {
      const [holder, key] = [objectAt(params, 'arguments', ...path.slice(0, -1)), path.at(-1) as string]
      const text = holder?.string(key)
      const value = text ?? holder?.token(key)
      const isScalar = value !== undefined && (text !== undefined || !'{['.includes(value.charAt(0)))
      return { header, value, isScalar, isString: text !== undefined }
    })
  }

  /** Takes a response to `tools/list`. */
  learn(response: JsonObject | undefined): void {
    if (this.tools.size === 0 && !response?.bytes.includes(ANNOTATION)) return
    const tools: unknown = JSON.parse(objectAt(response, 'result')?.token('tools') ?? '[]')
    for (const tool of Array.isArray(tools) ? tools : []) {
      const headers = annotatedIn(tool?.inputSchema, [])
      if (headers.length > 0) this.tools.set(tool.name, headers)
      else this.tools.delete(tool?.name)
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
