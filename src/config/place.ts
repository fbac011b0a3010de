import { type Document, isAlias, isMap, isNode, isScalar, isSeq, type LineCounter, type Node } from 'yaml'
import { quote } from '../core/errors.js'
import { asWritten, type References } from './references.js'
import { expandVariables, likelyVariable } from './variables.js'

export interface Problem {
  line: number | undefined
  path: string
  message: string
}

/** Takes a problem that lies between keys, with the path of the one to blame. */
export type Report = (path: string, message: string) => void

/** What all places of one document share while it is read. */
export interface Reading {
  document: Document
  /** The file's text, if there is a file. */
  text?: string
  references: References
  lineCounter: LineCounter | undefined
  /** Undefined for values that a shell has already expanded. */
  env: NodeJS.ProcessEnv | undefined
  /** The file's folder as it was named, so perhaps relative; `absolutePath` resolves it. */
  baseDir: string
  problems: Problem[]
  /** What is accepted, but may not mean what its author thinks. */
  warnings: Problem[]
  /** The keys of each section that is being read, outermost first. */
  sections: string[][]
  lines: Map<string, number | undefined>
  /** Variables that went into a secret, and so must not reach a child. */
  secretVariables: Set<string>
  childSecrets: Set<string>
}

export const SECRET_NAME = /token|secret|passw|credential|auth|key/i
/** `$TOKEN` would otherwise become the secret itself, and one that anybody can guess. */
const ONLY_A_BARE_VARIABLE = /^\$[A-Z_][A-Z0-9_]*$/
const BARE_VARIABLE = /(?<!\\)\$([A-Za-z_]\w*)/g
const STANDARD_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq|merge)$/

/** One spot in a configuration document: the value there, and the path and line to blame. */
export class Place {
  readonly node: Node | undefined

  constructor(
    readonly reading: Reading,
    value: unknown,
    readonly path: string,
    readonly line: number | undefined,
    private readonly ignoredKeys?: RegExp,
  ) {
    const node = reading.references.resolve(value)
    this.node = node
    if (isAlias(value) && !node) this.fail('* refers to an anchor that is not defined above; if it is text, quote it')
    if (node?.tag && !STANDARD_TAG.test(node.tag)) {
      const remedy = 'write ${NAME} for a variable, or put quotes around text that begins with !'
      // With nothing after it, the tag was meant as the value.
      const isHidden = this.mayBeSecret() || this.written() === ''
      this.warn(`${isHidden ? 'a tag' : `the tag ${quote(node.tag)}`} is ignored; ${remedy}`)
    }
    this.warnOfComment(node)
    reading.lines.set(path, line)
  }

  get isNull(): boolean {
    return this.node === undefined || (isScalar(this.node) && this.node.value === null)
  }

  fail(message: string): void {
    this.reading.problems.push({ line: this.line, path: this.path, message })
  }

  warn(message: string): void {
    this.reading.warnings.push({ line: this.line, path: this.path, message })
  }

  /** The same spot, holding a default. */
  holding(value: unknown): Place {
    return new Place(this.reading, this.reading.document.createNode(value), this.path, this.line)
  }

  /** The same spot, less the entries whose keys match. */
  without(keys: RegExp): Place {
    const all = this.ignoredKeys ? new RegExp(`${this.ignoredKeys.source}|${keys.source}`) : keys
    return new Place(this.reading, this.node, this.path, this.line, all)
  }

  /** A place for a key that the document leaves out. */
  absent(key: string): Place {
    return new Place(this.reading, undefined, this.pathTo(key), this.line)
  }

  /** A scalar as it was written: `007` and `1.10` stay so. */
  written(): string | undefined {
    return isScalar(this.node) && !this.isNull ? asWritten(this.node) : undefined
  }

  /** A scalar's own text in the file, before YAML has folded its lines, and what follows it on its line. */
  source(): { raw: string; after: string } {
    const { text = '' } = this.reading
    const [start = 0, end = 0, next = 0] = this.node?.range ?? []
    return { raw: text.slice(start, end), after: text.slice(end, next).split('\n', 1)[0] as string }
  }

  /** Replaces each `${…}`. Undefined if that fails. */
  expand(text: string, isSecret: boolean): string | undefined {
    const { env, problems, secretVariables } = this.reading
    if (!env) return text
    const earlier = problems.length
    const mayBeSecret = isSecret || this.mayBeSecret(text)
    const bare = likelyVariable(text, BARE_VARIABLE, env)
    if (isSecret && ONLY_A_BARE_VARIABLE.test(text)) {
      this.fail('this looks like a variable, but would not expand; write ${NAME} or ${NAME:-default}')
    } else if (bare) {
      const shown = mayBeSecret ? 'NAME' : bare
      this.warn(`$${shown} stays as it is written; for the variable's value, write \${${shown}}`)
    }
    const expanded = expandVariables(text, {
      env,
      isSecret: mayBeSecret,
      named: (name) => isSecret && secretVariables.add(name),
      fail: (message) => this.fail(message),
    })
    return problems.length === earlier ? expanded : undefined
  }

  items(): Place[] | undefined {
    if (!isSeq(this.node)) return undefined
    return this.node.items.map((item, index) => new Place(this.reading, item, `${this.path}[${index}]`, this.at(item)))
  }

  /** A mapping's entries, with YAML's `<<` merges applied. */
  entries(): Map<string, Place> | undefined {
    if (!isMap(this.node)) return undefined
    const { reading, path } = this
    const entries = new Map<string, Place>()
    const fail = (key: unknown, message: string): unknown =>
      reading.problems.push({ line: this.at(key), path, message })
    for (const [name, { key, value }] of reading.references.pairsOf(this.node, fail)) {
      if (this.ignoredKeys?.test(name)) continue
      this.warnOfComment(key)
      entries.set(name, new Place(reading, value, this.pathTo(name), this.at(key)))
    }
    return entries
  }

  private mayBeSecret(text = ''): boolean {
    return SECRET_NAME.test(`${this.path} ${text}`)
  }

  private warnOfComment(node: unknown): void {
    if (!isScalar(node) || node.type !== 'PLAIN' || !/^\/[/*][\s"']/.test(asWritten(node))) return
    const message = 'in YAML, // and /* begin text, not a comment; a comment begins with #'
    this.reading.warnings.push({ line: this.at(node), path: '', message })
  }

  private pathTo(key: string): string {
    return this.path ? `${this.path}.${key}` : key
  }

  private at(node: unknown): number | undefined {
    const offset = isNode(node) ? node.range?.[0] : undefined
    return offset === undefined ? this.line : this.reading.lineCounter?.linePos(offset).line
  }
}
