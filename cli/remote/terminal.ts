import { styleText } from 'node:util'

export type Colour = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'blue' | 'magenta' | 'cyan'

const CONTROL = /\p{Cc}/gu
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const CONTROL_BUT_LAYOUT = /(\x1b\[[\d;:]*[mK]|[\t\n\r\b])|\p{Cc}/gu
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const REACHES_BACK = /[\r\b]|\x1b(?=\[(?!0*K)[\d;:]*K)/g
const EXTENDED_COLOUR = /(?<=^|;)([345]8);(?:5;\d*|2;\d*;\d*;\d*)(?=;|$)/g
const CONCEAL = 8
const RESET = '\x1b[0m'

/** Spells out control characters, so that text from elsewhere cannot move the cursor or forge a line. */
export function plain(text: string): string {
  return text.replace(CONTROL, spell)
}

/**
 * A child's output for a terminal: it may colour and redraw its own line, but not hide text or set the title or the
 * clipboard. Its colours end with the text, since a command that is interrupted has no chance to reset them.
 */
export function sanitize(text: string): string {
  let isStyled = false
  const sanitized = text.replace(CONTROL_BUT_LAYOUT, (control, harmless?: string) => {
    if (!harmless) return spell(control)
    if (!harmless.endsWith('m')) return harmless
    const attributes = attributesOf(harmless.slice(2, -1))
    if (attributes.includes(CONCEAL)) return plain(harmless)
    isStyled = attributes.at(-1) !== 0
    return harmless
  })
  return isStyled ? sanitized.replace(/\n?$/, `${RESET}$&`) : sanitized
}

/** Like `sanitize`, for a line behind a label, which it must not overwrite or erase. */
export function sanitizeBehindLabel(line: string): string {
  return sanitize(line.replace(REACHES_BACK, spell))
}

/** The attributes that a style sequence sets, without the numbers that only spell out a colour. */
function attributesOf(parameters: string): number[] {
  const numbers = parameters.replace(EXTENDED_COLOUR, '$1').split(';')
  return numbers.map((number) => Number(number.split(':')[0]))
}

export function paint(colour: Colour | undefined, text: string): string {
  const wanted = process.stdout.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb'
  return colour && wanted ? styleText(colour, text, { validateStream: false }) : text
}

export function notify(message: string): void {
  process.stderr.write(`linegate: ${plain(message)}\n`)
}

/** JSON escapes all controls but DEL and the C1 range, which some terminals obey. */
export function jsonLine(value: unknown): string {
  return `${JSON.stringify(value).replace(/[\x7f-\x9f]/g, (control) => `\\u00${hex(control)}`)}\n`
}

/** A reader that leaves, as `head` does, has had what it wanted. */
export function endQuietlyOnClosedPipe(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code === 'EPIPE') process.exit(0)
      if (stream === process.stdout) notify(`Cannot write the output: ${error.message}`)
      process.exit(1)
    })
  }
}

function spell(control: string): string {
  return `\\x${hex(control)}`
}

function hex(character: string): string {
  return character.charCodeAt(0).toString(16).padStart(2, '0')
}
