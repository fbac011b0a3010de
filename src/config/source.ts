import { isUtf8 } from 'node:buffer'
import { readFileSync } from 'node:fs'
import type { LineCounter, YAMLError } from 'yaml'
import { errnoOf, GatewayError, messageOf } from '../core/errors.js'
import { decodeText } from '../lines/codec.js'
import type { Problem } from './place.js'

/** A file's text with LF line endings. */
export function readSource(file: string): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(file)
  } catch (error) {
    const cause = errnoOf(error) === 'ENOENT' ? 'no such file' : messageOf(error)
    throw new GatewayError('bad_config', `${file}: cannot read the configuration: ${cause}; check the path`)
  }
  const text = decodeText(bytes, 'utf-8')
  if (text !== undefined && !text.includes('\0')) return text.replace(/\r\n?/g, '\n')
  const lines = bytes.toString('latin1').split('\n')
  const line = lines.findIndex((raw) => raw.includes('\0') || !isUtf8(Buffer.from(raw, 'latin1'))) + 1
  const message = 'not UTF-8 text, nor UTF-16 with a byte-order mark; save the file as UTF-8'
  throw new GatewayError('bad_config', `${file}:${line}: ${message}`)
}

/** Slips that cause errors which point elsewhere, each known by the look of its line. */
const SLIPS: [RegExp, string][] = [
  [/^```/, 'this is a Markdown fence; remove it'],
  [/^\s*(\/\/|\/\*) /, 'a comment begins with #'],
  [/^[ -]*("?[\w.-]+"?:)? *\u00a0/, 'a no-break space stands where an ordinary one belongs; type it again'],
]
const UNQUOTED_VARIABLE = /[[{,] *(\w+: +)?\$\{/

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
    const cause = UNQUOTED_VARIABLE.test(lines[line - 1] ?? '')
      ? 'inside [ ] or { }, put quotes around a ${VARIABLE}'
      : // The parser's messages may quote the source, and that could be a token.
        (REMEDIES[code] ?? message.replace(/: .*/s, ''))
    return { line, path: '', message: `not valid YAML or JSON: ${cause}` }
  })
}
