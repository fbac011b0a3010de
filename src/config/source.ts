import { readFileSync } from 'node:fs'
import { CST, Lexer, type LineCounter, Parser, type YAMLError } from 'yaml'
import { errnoOf, GatewayError, messageOf } from '../core/errors.js'
import { absolutePath } from '../os/working-directory.js'
import { withoutJsonComments } from './json-comments.js'
import type { Problem } from './place.js'
import { DEEPEST_NESTING } from './references.js'
import { textOf } from './text-file.js'

/** A file's text with LF line endings, and without JSON's comments. */
export function readSource(file: string): string {
  const path = absolutePath(file)
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    const cause = errnoOf(error) === 'ENOENT' ? 'no such file' : messageOf(error)
    throw new GatewayError('bad_config', `${file}: cannot read the configuration: ${cause}; check the path`)
  }
  return withoutJsonComments(textOf(bytes, file), file)
}

/** The line where nesting passes its limit, if it does. Building the document from such a text overflows the stack. */
export function tooDeepAt(text: string): number | undefined {
  const parser = new Parser()
  for (const lexeme of new Lexer().lex(text)) {
    Array.from(parser.next(lexeme))
    if (parser.stack.length > DEEPEST_NESTING && parser.stack.filter(CST.isCollection).length > DEEPEST_NESTING) {
      return text.slice(0, parser.offset).split('\n').length
    }
  }
  return undefined
}

/** Slips that cause errors which point elsewhere, each known by the look of its line. */
const SLIPS: [RegExp, string][] = [
  [/^```/, 'this is a Markdown fence; remove it'],
  [/^\s*(\/\/|\/\*) /, 'a comment begins with #'],
  [/^[ -]*("?[\w.-]+"?:)? *\u00a0/, 'a no-break space stands where an ordinary one belongs; type it again'],
]
const UNQUOTED_VARIABLE = /[[{,] *(\w+: +)?\$\{/
/** A value with `: ` in it, with more after its closing quote or bracket, or with a first character that YAML reserves. */
const UNQUOTED_TEXT =
  /^ *(?:- +)?(?:([\w.-]+): +|- +)(?:[^\s"'[{#&][^#]*:(?: |$)|(?:"(?:[^"\\]|\\.)*"|'(?:[^']|'')*'(?!')|\[[^\]]*\]|\{[^}]*\}) *[^\s#,\]}]|[@`%*])/

const REMEDIES: Partial<Record<YAMLError['code'], string>> = {
  MULTIPLE_DOCS: 'the file holds more than one document; remove the --- line',
  TAB_AS_INDENT: 'a tab indents this line; use spaces',
  DUPLICATE_KEY: 'this key stands twice; remove one',
  BAD_DQ_ESCAPE: 'a backslash inside double quotes begins an escape; double it',
}

/** For a file that has errors: the likely causes, to be shown before them. */
export function slipsIn(text: string): Problem[] {
  return text
    .split('\n')
    .flatMap((written, index) =>
      SLIPS.filter(([look]) => look.test(written)).map(([, message]) => ({ line: index + 1, path: '', message })),
    )
}

export function syntaxProblems(text: string, errors: YAMLError[], lineCounter: LineCounter): Problem[] {
  const lines = text.split('\n')
  return errors.map(({ code, message, pos }) => {
    const { line } = lineCounter.linePos(pos[0])
    const written = lines[line - 1] ?? ''
    // The parser's messages may quote the source, and that could be a token.
    const cause = UNQUOTED_VARIABLE.test(written)
      ? 'inside [ ] or { }, put quotes around a ${VARIABLE}'
      : (REMEDIES[code] ?? quotingRemedy(written) ?? message.replace(/(?<! ): .*/s, ''))
    return { line, path: '', message: `not valid YAML or JSON: ${cause}` }
  })
}

function quotingRemedy(written: string): string | undefined {
  const match = UNQUOTED_TEXT.exec(written)
  if (!match) return undefined
  const what = match[1] === 'command' ? 'command' : 'value'
  return `YAML takes a part of this for its own syntax; quote the whole ${what}, as '…', with any ' in it doubled`
}
