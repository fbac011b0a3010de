import { quote } from '../core/errors.js'

export interface Expansion {
  env: NodeJS.ProcessEnv
  /** Nothing of the text may be shown. */
  isSecret: boolean
  /** Called for each variable that the text names, also in a default that is not needed. */
  named(name: string): void
  fail(message: string): void
  /** With this, the rules are those of an env file: `$NAME` expands too, `$$` is `$`, and what is not set is empty. */
  unset?(): void
}

const DEEPEST_VARIABLE = 32
const FORM = /^([A-Za-z_]\w*)(?:(:?)([-+?])(.*))?$/s
const FORMS = 'write ${NAME}, ${NAME:-default}, ${NAME:?message} or ${NAME:+text}, or $${ for a literal ${'

/** Replaces each `${…}` as Compose does. `$${…}` stands for `${…}` itself, and any other `$` is text. */
export function expandVariables(text: string, expansion: Expansion, isNeeded = true, depth = 0): string {
  if (expansion.unset) return expandEveryForm(text, expansion, isNeeded, depth)
  let expanded = ''
  let at = 0
  for (let start = text.indexOf('${'); start >= 0; start = text.indexOf('${', at)) {
    const end = closingBrace(text, start + 2)
    expanded += text.slice(at, start)
    if (text[start - 1] === '$') {
      at = end < 0 ? text.length : end + 1
      expanded += text.slice(start + 1, at)
    } else if (end < 0) {
      expansion.fail(`a \${ is not closed; ${FORMS}`)
      return ''
    } else {
      expanded += substitute(text.slice(start + 2, end), expansion, isNeeded, depth)
      at = end + 1
    }
  }
  return expanded + text.slice(at)
}

function expandEveryForm(text: string, expansion: Expansion, isNeeded: boolean, depth: number): string {
  const dollar = /\$(\$|\{|[A-Za-z_]\w*)/g
  let expanded = ''
  let at = 0
  for (let match = dollar.exec(text); match; match = dollar.exec(text)) {
    let inside = match[1] as string
    if (inside === '{') {
      const end = closingBrace(text, dollar.lastIndex)
      if (end < 0) {
        expansion.fail(`a \${ is not closed; ${FORMS}`)
        return ''
      }
      inside = text.slice(dollar.lastIndex, end)
      dollar.lastIndex = end + 1
    }
    expanded += text.slice(at, match.index) + (match[1] === '$' ? '$' : substitute(inside, expansion, isNeeded, depth))
    at = dollar.lastIndex
  }
  return expanded + text.slice(at)
}

/** Braces pair up, so a default may be JSON. Where they do not, the first one closes. */
function closingBrace(text: string, from: number): number {
  for (let at = from, open = 1; at < text.length; at++) {
    if (text[at] === '{') open++
    else if (text[at] === '}' && --open === 0) return at
  }
  return text.indexOf('}', from)
}

function substitute(inside: string, expansion: Expansion, isNeeded: boolean, depth: number): string {
  const refuse = (message: string): string => {
    expansion.fail(message)
    return ''
  }
  const [, name, colon, operator, word = ''] = FORM.exec(inside) ?? []
  if (!name) return refuse(`${expansion.isSecret ? 'this' : quote(`\${${inside}}`)} is no form of variable; ${FORMS}`)
  if (depth === DEEPEST_VARIABLE) return refuse(`variables nest deeper than the limit of ${DEEPEST_VARIABLE}`)
  expansion.named(name)
  const value = Object.hasOwn(expansion.env, name) ? expansion.env[name] : undefined
  const isGiven = colon ? Boolean(value) : value !== undefined
  const usesWord = operator === '+' ? isGiven : operator === '-' && !isGiven
  const expandedWord = expandVariables(word, expansion, isNeeded && usesWord, depth + 1)
  if (usesWord) return expandedWord
  if (isGiven) return value as string
  if (operator === '+' || !isNeeded) return ''
  if (!operator && expansion.unset) {
    expansion.unset()
    return ''
  }
  // The author's message is shown as written, since a variable in it could hold a secret.
  const remedy = operator
    ? word.replace(/\s+/g, ' ') || 'set it'
    : `set it, or give a default with \${${name}:-default}`
  return refuse(`the variable ${name} is ${value === undefined ? 'not set' : 'empty'}; ${remedy}`)
}

/** The first variable that `form` captures. One in lower case counts only if it is set, as `$foo` is often just text. */
export function likelyVariable(text: string, form: RegExp, env: NodeJS.ProcessEnv): string | undefined {
  const names = Array.from(text.matchAll(form), ([, name]) => name as string)
  return names.find((name) => /^[A-Z][A-Z0-9_]*$/.test(name) || (name !== '_' && Object.hasOwn(env, name)))
}
