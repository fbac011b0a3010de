import { isUtf8 } from 'node:buffer'
import { readFileSync } from 'node:fs'
import type { LineCounter, YAMLError } from 'yaml'
import { errnoOf, GatewayError, messageOf } from '../errors.js'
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

/** Slips for which the parser's own words point elsewhere, each known by the look of its line. */
const SLIPS: [RegExp, string][] = [
  [/^\s*```/, 'this is a Markdown fence; remove it'],
  [/^\s*\/[/*]/, 'a comment begins with #'],
  [/^ *\u00a0|^[^"'#]*[:-]\u00a0/, 'a no-break space stands where an ordinary one belongs; type it again'],
  [/[[{,] *(\w+: +)?\$\{/, 'inside [ ] or { }, put quotes around a ${VARIABLE}'],
]

const REMEDIES: Partial<Record<YAMLError['code'], string>> = {
  MULTIPLE_DOCS: 'the file holds more than one document; remove the --- line',
  TAB_AS_INDENT: 'a tab indents this line; use spaces',
  DUPLICATE_KEY: 'this key stands twice; remove one',
  BAD_DQ_ESCAPE: 'a backslash inside double quotes begins an escape; double it',
}

export function syntaxProblems(text: string, errors: YAMLError[], lineCounter: LineCounter): Problem[] {
  const lines = text.split('\n')
  const problem = (line: number, cause: string): Problem => ({
    line,
    path: '',
    message: `not valid YAML or JSON: ${cause}`,
  })
  const slipIn = (line: number): string | undefined => SLIPS.find(([look]) => look.test(lines[line - 1] ?? ''))?.[1]
  return errors.map(({ code, message, pos }) => {
    const { line } = lineCounter.linePos(pos[0])
    // The parser's messages may quote the source, and that could be a token.
    return problem(line, slipIn(line) ?? REMEDIES[code] ?? message.replace(/: .*/s, ''))
  })
}
