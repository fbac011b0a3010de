// Compose's format. The parsers of dotenv and Node skip what they cannot read, and cut a value at any #.
import { GatewayError } from '../core/errors.js'
import { readSmallText } from './text-file.js'
import { expandVariables } from './variables.js'

export type Variables = Record<string, string>

export interface EnvFiles {
  variables: Variables
  /** Each names a file and a line. Like the errors, they show nothing of a value. */
  warnings: string[]
}

const BETWEEN_ENTRIES = /(?:\s+|#[^\n]*)*/y
const NAME = /(?:export[^\S\n]+)?([\p{L}\p{N}_.[\]-]+)[^\S\n]*([=:]|\n|$)[^\S\n]*/uy
const QUOTED = /"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'/sy
/** A comment, or another entry. Compose would drop any other text there. */
const AFTER_QUOTE = /[^\S\n]*(?:[#\n]|$)|[^\S\n]+(?:export +)?[\w.-]+=/y
const REST_OF_LINE = /[^\n]*/y
const ESCAPES: Variables = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
  $: '$$',
  '"': '"',
  '\\': '\\',
}
/** Values can double with each line, and Linux takes no variable above 128 KiB. */
const MOST_CHARACTERS = 2 ** 21
const MOST_WARNINGS = 20

/** Later files win. A `$NAME` in a value is looked up in `outer`, and then among the entries before it. */
export function readEnvFiles(files: string[], outer: NodeJS.ProcessEnv): EnvFiles {
  const reader = new EnvReader(outer)
  for (const file of files) reader.read(file, readSmallText(file, 'the env file'))
  return { variables: Object.fromEntries(reader.variables), warnings: reader.warnings }
}

class EnvReader {
  readonly variables = new Map<string, string>()
  readonly warnings: string[] = []
  private readonly known: NodeJS.ProcessEnv
  private room = MOST_CHARACTERS
  private file = ''
  private text = ''
  private at = 0
  private entryStart = 0

  constructor(private readonly outer: NodeJS.ProcessEnv) {
    this.known = Object.assign(Object.create(null), outer)
  }

  read(file: string, text: string): void {
    this.file = file
    this.text = text
    this.at = 0
    for (this.take(BETWEEN_ENTRIES); this.at < text.length; this.take(BETWEEN_ENTRIES)) this.readEntry()
  }

  private readEntry(): void {
    this.entryStart = this.at
    const [, name = '', separator] = this.take(NAME) ?? this.fail(adviceFor(this.take(REST_OF_LINE)?.[0] ?? ''))
    const value = separator === '=' || separator === ':' ? this.readValue() : this.known[name]
    if (value === undefined) {
      this.warn('this line has no =, and names no variable that is set; write NAME=value')
      return
    }
    this.variables.set(name, value)
    if (!Object.hasOwn(this.outer, name)) this.known[name] = value
  }

  private readValue(): string {
    const quote = this.text[this.at]
    if (quote !== '"' && quote !== "'") return this.readUnquoted()
    const [, double, single = ''] = this.take(QUOTED) ?? this.fail(`the opening ${quote} is never closed; close it`)
    AFTER_QUOTE.lastIndex = this.at
    if (!AFTER_QUOTE.test(this.text)) {
      this.fail(`text follows the closing ${quote}; close the value where it ends, and write \\${quote} inside it`)
    }
    if (double === undefined) return single.replace(/\\./gs, (pair) => (pair === "\\'" ? "'" : pair))
    const unescaped = double.replace(/\\(?:0([0-3][0-7]{2})|(.))/gs, (written, octal, letter) =>
      octal ? String.fromCharCode(Number.parseInt(octal, 8)) : (ESCAPES[letter] ?? written),
    )
    if (unescaped.includes('\0')) this.fail('a variable cannot hold a NUL; remove the \\0000')
    return this.expand(unescaped)
  }

  private readUnquoted(): string {
    const value = (this.take(REST_OF_LINE)?.[0].split(' #', 1)[0] ?? '').trimEnd()
    if (/^# |\t#/.test(value))
      this.warn('this # is part of the value; a comment needs a value or "", and a space, before it')
    if (/^[\u2018\u201c\u201e`].*[\u2019\u201c\u201d`]$/.test(value)) {
      this.warn(`these quotes are part of the value; type plain " or ' instead`)
    }
    return this.expand(value)
  }

  private expand(written: string): string {
    return expandVariables(written, {
      env: this.known,
      isSecret: true,
      named: (name) => {
        this.room -= this.known[name]?.length ?? 0
        if (this.room < 0) this.fail('the variables in these values come to more than the limit of 2MiB; use fewer')
      },
      fail: (message) => this.fail(message),
      // In pa$sword, the variable's name is a part of the secret.
      unset: () =>
        this.warn('a $variable here is not set, and so is left out; set it, or put the value in single quotes'),
    })
  }

  private take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.at
    const match = pattern.exec(this.text) ?? undefined
    if (match) this.at = pattern.lastIndex
    return match
  }

  private warn(message: string): void {
    if (this.warnings.length < MOST_WARNINGS) this.warnings.push(this.located(message))
  }

  private fail(message: string): never {
    throw new GatewayError('bad_config', this.located(message))
  }

  private located(message: string): string {
    return `${this.file}:${this.text.slice(0, this.entryStart).split('\n').length}: ${message}`
  }
}

function adviceFor(line: string): string {
  if (line.startsWith('```')) return 'this is a Markdown fence; remove it'
  if (/^(\/[/*]|;|rem )/i.test(line)) return 'a comment begins with #'
  if (/^(set|setx|setenv|declare|env) |^\$env:/i.test(line))
    return 'expected NAME=value; only export may stand before the name'
  return 'expected NAME=value, with letters, digits and _ in the name; a value of several lines needs quotes around it'
}
