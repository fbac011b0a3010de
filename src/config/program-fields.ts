import { basename } from 'node:path'
import { messageOf } from '../core/errors.js'
import { type Field, list, named } from './fields.js'
import { type Place, SECRET_NAME } from './place.js'
import { MASK, text, withHome } from './scalars.js'
import { likelyVariable } from './variables.js'

const shellLine = text('a list of arguments, or a line for the shell', /\S/, { literal: true })
const argumentList = list(text('an argument', undefined, { literal: true }))

export const command: Field<string | string[]> = {
  schema: { anyOf: [shellLine.schema, { ...argumentList.schema, type: 'array', minItems: 1 }] },
  read(place: Place): string | string[] {
    const items = place.items()
    if (!items) {
      warnOfYamlSyntax(place)
      return shellLine.read(place)
    }
    const words = argumentList.read(place)
    if (words[0]) words[0] = withHome(words[0], place)
    else place.fail('the list must begin with a program, such as [bc, -l]')
    warnOfShellSyntax(words, items)
    return words
  },
  show: (value: string | string[]) => value,
}

const QUOTED_FOR_SHELL = /\\.|'[^']*'|"(?:[^"\\]|\\.)*"/gs

/** A line that is pasted from a terminal reaches the shell only after YAML has had its way with it. */
function warnOfYamlSyntax(place: Place): void {
  const line = place.written() ?? ''
  const { raw, after } = place.source()
  if (!/^["|]/.test(raw) && /\\\n/.test(raw) && /\\ /.test(line)) {
    place.warn(
      'YAML joins these lines by itself, so a \\ at the end of one escapes a space; remove it, or begin with |',
    )
  } else if (/^[^"'|>]/.test(raw) && /^\s+#/.test(after) && /["']/.test(line.replace(QUOTED_FOR_SHELL, ''))) {
    place.warn("YAML ends this command at the #, even inside its quotes; quote the whole command, as '…'")
  }
}

const TAKES_SHELL_LINE = /^((a|ba|da|k|mk|z|c|tc|fi)?sh|su|runuser|flock|script)$/
const HAS_OWN_VARIABLES = /^([gmn]?awk|perl|php|jq|pwsh)$/
const ANY_VARIABLE = /(?<!\\)\$\{?([A-Za-z_]\w*)/g
const BRACED_VARIABLE = /\$\{([A-Za-z_]\w*)/g
const OPERATOR = /^(\|\|?|&&|2?>>?|2>&1|<)$/
const HAS_OWN_OPERATORS = /^(tr|expr|test|\[|ssh|watch|parallel)$/

/** No shell reads a list, so what one would expand reaches the program as it stands. */
function warnOfShellSyntax(words: string[], items: Place[]): void {
  const programs = words.map((word) => basename(word))
  const shell = programs.findIndex((program) => TAKES_SHELL_LINE.test(program))
  const option = shell < 0 ? -1 : words.findIndex((word, at) => at > shell && /^-[a-z]*c[a-z]*$/i.test(word))
  const script = option < 0 ? -1 : words.findIndex((word, at) => at > option && !word.startsWith('-'))
  const form = programs.some((program) => HAS_OWN_VARIABLES.test(program)) ? BRACED_VARIABLE : ANY_VARIABLE
  items.forEach((item, at) => {
    const { env } = item.reading
    const word = words[at] as string
    if (!env || at === script) return
    const variable = likelyVariable(word, form, env)
    const found = variable ? `the variable ${variable}` : at > 0 && /^(--?[\w-]+=)?~\//.test(word) ? '~' : undefined
    if (found) item.warn(`${found} is not expanded in a list; write the command as one string, which a shell reads`)
    // After an option it is that option's value, as in `cut -d "|"`.
    const isOperator =
      OPERATOR.test(word) &&
      (word.length > 1 || (at + 1 < words.length && !/^-(\w|-[\w-]+)$/.test(words[at - 1] ?? '')))
    if (isOperator && !programs.some((program) => HAS_OWN_OPERATORS.test(program))) {
      item.warn(`${word} is only an argument in a list; write the command as one string, which a shell reads`)
    }
  })
}

const value = text('text', undefined, {
  parse(written: string, place: Place): string {
    if (/^(\w+=)?~\/|:~\//.test(written)) place.warn('~ stays as it is written; for the home folder, write ${HOME}')
    return written
  },
})
const NO_VALUE =
  'has no value; write "" for none, ${NAME} for the gateway\'s own, or quotes around text that begins with # or &'
const givenValue: Field<string> = {
  ...value,
  read(place: Place): string {
    if (!place.isNull || !place.node) return value.read(place)
    place.fail(NO_VALUE)
    return ''
  },
}
const variables = named(givenValue, { pattern: /^[^=\0]+$/, rule: 'a variable name cannot be empty or contain =' })
const ASSIGNMENT = /^([^=\s]+)(?:=(.*))?$/s

/** A mapping, or Compose's list of `NAME=value`, where a bare `NAME` has the gateway's own value. */
export const environment: Field<Map<string, string>> = {
  schema: { anyOf: [variables.schema, { type: 'array', items: { type: 'string', pattern: '^[^=\\s]+(=|$)' } }] },
  read(place: Place): Map<string, string> {
    const items = place.items()
    if (!items) return variables.read(place)
    const assigned = new Map<string, string>()
    for (const item of items) {
      const { env = {}, problems } = place.reading
      const earlier = problems.length
      const [, name, given] = ASSIGNMENT.exec(item.written() === undefined ? '' : value.read(item)) ?? []
      if (name && (given !== undefined || Object.hasOwn(env, name))) assigned.set(name, given ?? env[name] ?? '')
      if (!name && problems.length === earlier) {
        item.fail('expected NAME=value, with no space before the =, and in quotes if it holds a colon')
      }
    }
    return assigned
  },
  show: (values: Map<string, string>) =>
    Object.fromEntries([...values].map(([name, shown]) => [name, SECRET_NAME.test(name) ? MASK : shown])),
}

/** Spellings from other dialects. Some are errors in JavaScript's, and the rest mean something else there. */
const FOREIGN_PATTERNS: [RegExp, string][] = [
  [/\(\?[imsx]+\)|^\/.+\/i$/, 'it takes no flags, so write [Uu]p to match either case'],
  [/\(\?P</, 'write (?<name>…) for a named group'],
  [/\[:[a-z]+:\]/, 'write \\d, \\s, \\w or a range in place of a class such as [:digit:]'],
  [/(?<!\\)\\[AZz]/, 'write ^ and $ in place of \\A and \\z'],
  [/(?<!\\)\\(p\{|[Qh])/, '\\p, \\Q and \\h are plain letters here'],
  [/^\/(\^.*|.*\$)\/[a-z]*$/, 'write it without the slashes around it'],
  [/[\b]/, 'in double quotes \\b is a backspace, so use single quotes or double the backslash'],
]

export const regularExpression = text('a regular expression', undefined, {
  parse(source: string, place: Place): string {
    const hint = FOREIGN_PATTERNS.find(([look]) => look.test(source))?.[1]
    const dialect = `the dialect is JavaScript's${hint ? `: ${hint}` : ''}`
    try {
      new RegExp(source)
      if (hint) place.warn(`this may not match what you mean; ${dialect}`)
    } catch (error) {
      place.fail(`expected a regular expression (${messageOf(error).split(': ').at(-1)?.toLowerCase()}); ${dialect}`)
    }
    return source
  },
})
