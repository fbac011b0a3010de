import { type Document, isAlias, isMap, isNode, isScalar, isSeq, type LineCounter, type Node } from 'yaml'

export interface Problem {
  line: number | undefined
  path: string
  message: string
}

/** What all places of one document share while it is read. */
export interface Reading {
  document: Document
  lineCounter: LineCounter | undefined
  /** Undefined for values that a shell has already expanded. */
  env: NodeJS.ProcessEnv | undefined
  baseDir: string
  problems: Problem[]
  lines: Map<string, number | undefined>
  /** Variables that went into a secret, and so must not reach a child. */
  secretVariables: Set<string>
}

const VARIABLE = /\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g
/** `$TOKEN` or `${TOKEN:?}` would otherwise become the secret itself, and one that anybody can guess. */
const MISSPELLED_VARIABLE = /\$\{|^\$[A-Z_][A-Z0-9_]*$/
const DEEPEST_MERGE = 8

/** One spot in a configuration document: the value there, and the path and line to blame. */
export class Place {
  readonly node: Node | undefined

  constructor(
    readonly reading: Reading,
    value: unknown,
    readonly path: string,
    readonly line: number | undefined,
  ) {
    const node = isAlias(value) ? value.resolve(reading.document) : value
    this.node = isNode(node) ? node : undefined
    if (isAlias(value) && !node) this.fail('* refers to an anchor that is not defined above; if it is text, quote it')
    reading.lines.set(path, line)
  }

  get isNull(): boolean {
    return this.node === undefined || (isScalar(this.node) && this.node.value === null)
  }

  fail(message: string): void {
    this.reading.problems.push({ line: this.line, path: this.path, message })
  }

  /** The same spot, holding a default. */
  holding(value: unknown): Place {
    return new Place(this.reading, this.reading.document.createNode(value), this.path, this.line)
  }

  /** A place for a key that the document leaves out. */
  absent(key: string): Place {
    return new Place(this.reading, undefined, this.pathTo(key), this.line)
  }

  /** A scalar as it was written: `007` and `1.10` stay so. */
  written(): string | undefined {
    return isScalar(this.node) && !this.isNull ? asWritten(this.node) : undefined
  }

  /** Replaces `${VAR}` and `${VAR:-default}`; `$${VAR}` stands for itself. Undefined if a variable is missing. */
  expand(text: string, secret: boolean): string | undefined {
    const { env } = this.reading
    if (!env) return text
    if (secret && MISSPELLED_VARIABLE.test(text.replace(VARIABLE, ''))) {
      this.fail('this looks like a variable, but would not expand; write ${NAME} or ${NAME:-default}')
      return undefined
    }
    let complete = true
    const expanded = text.replace(VARIABLE, (whole: string, escaped: string, name: string, fallback?: string) => {
      if (escaped) return whole.slice(1)
      if (secret) this.reading.secretVariables.add(name)
      const value = Object.hasOwn(env, name) ? env[name] : undefined
      if (fallback !== undefined) return value || fallback
      if (value !== undefined) return value
      this.fail(`the variable ${name} is not set; set it, or give a default with \${${name}:-default}`)
      complete = false
      return ''
    })
    return complete ? expanded : undefined
  }

  items(): Place[] | undefined {
    if (!isSeq(this.node)) return undefined
    return this.node.items.map((item, index) => new Place(this.reading, item, `${this.path}[${index}]`, this.at(item)))
  }

  /** A mapping's entries, with YAML's `<<` merges applied. */
  entries(depth = 0): Map<string, Place> | undefined {
    if (!isMap(this.node)) return undefined
    const entries = new Map<string, Place>()
    for (const { key, value } of this.node.items) {
      const name = isScalar(key) ? asWritten(key) : String(key)
      if (name !== '<<') entries.set(name, new Place(this.reading, value, this.pathTo(name), this.at(key)))
      else this.merge(new Place(this.reading, value, this.path, this.at(key)), entries, depth)
    }
    return entries
  }

  private merge(merged: Place, into: Map<string, Place>, depth: number): void {
    for (const { node } of merged.items() ?? [merged]) {
      const source = new Place(this.reading, node, this.path, merged.line)
      const entries = depth < DEEPEST_MERGE ? source.entries(depth + 1) : undefined
      if (!entries) source.fail('<< needs a mapping to merge, and one that does not contain itself')
      for (const [name, place] of entries ?? []) if (!into.has(name)) into.set(name, place)
    }
  }

  private pathTo(key: string): string {
    return this.path ? `${this.path}.${key}` : key
  }

  private at(node: unknown): number | undefined {
    const offset = isNode(node) ? node.range?.[0] : undefined
    return offset === undefined ? this.line : this.reading.lineCounter?.linePos(offset).line
  }
}

function asWritten(scalar: { value: unknown; source?: string }): string {
  return typeof scalar.value === 'string' ? scalar.value : (scalar.source ?? String(scalar.value))
}
