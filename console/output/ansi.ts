export interface Style {
  /** CSS colours, built from numbers alone. */
  colour?: string | undefined
  background?: string | undefined
  bold?: boolean
  dim?: boolean
  italic?: boolean
  underline?: boolean
  inverse?: boolean
}

export interface Span {
  text: string
  style: Style
}

// Colour sequences first; then other CSI, OSC, and the short escapes, none of which a log can act on.
// biome-ignore lint/suspicious/noControlCharactersInRegex: finding them is the point
const ESCAPE = /\x1b(?:\[([\d;:]*)m|\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\)|[ -/]*[0-~])/g
const INVISIBLE = /[^\P{Cc}\t]/gu
const MAX_SPANS = 200

const SWITCHES: Record<number, Style> = {
  1: { bold: true },
  2: { dim: true },
  3: { italic: true },
  4: { underline: true },
  7: { inverse: true },
  22: { bold: false, dim: false },
  23: { italic: false },
  24: { underline: false },
  27: { inverse: false },
  39: { colour: undefined },
  49: { background: undefined },
}

/** Splits a line into styled text, and gives the style that carries on to the next line. */
export function parseAnsi(line: string, initial: Style): { spans: Span[]; style: Style } {
  const spans: Span[] = []
  let style = initial
  let start = 0
  const take = (end: number): void => {
    const text = line.slice(start, end).replace(INVISIBLE, picture)
    const last = spans.at(-1)
    if (last && spans.length === MAX_SPANS) last.text += text
    else if (text) spans.push({ text, style })
  }
  for (const { index, 0: sequence, 1: parameters } of line.matchAll(ESCAPE)) {
    take(index)
    start = index + sequence.length
    if (parameters !== undefined) style = restyle(style, parameters)
  }
  take(line.length)
  return { spans, style }
}

/** Unicode has a visible picture for each C0 control. */
function picture(control: string): string {
  const code = control.charCodeAt(0)
  return code < 0x20 ? String.fromCharCode(0x2400 + code) : '\ufffd'
}

function restyle(before: Style, parameters: string): Style {
  const codes = parameters.replaceAll('::', ':').split(/[;:]/).map(Number)
  let style = { ...before }
  for (let code = codes.shift(); code !== undefined; code = codes.shift()) {
    const layer = (code >= 40 && code < 50) || code >= 100 ? 'background' : 'colour'
    if (code === 0) style = {}
    else if (code === 38 || code === 48) style[layer] = takeColour(codes)
    else if (code % 10 < 8 && [3, 4, 9, 10].includes(Math.floor(code / 10))) {
      style[layer] = paletteColour((code % 10) + (code >= 90 ? 8 : 0))
    } else Object.assign(style, SWITCHES[code])
  }
  return style
}

function takeColour(codes: number[]): string {
  return codes.shift() === 5 ? paletteColour(codes.shift() ?? 0) : rgb(codes.splice(0, 3))
}

/** Sixteen named colours, a cube of 216, and 24 greys. */
function paletteColour(index: number): string {
  if (index < 16) return `var(--ansi-${index})`
  if (index >= 232) return rgb(Array(3).fill(8 + (index - 232) * 10))
  const steps = [36, 6, 1].map((place) => Math.floor((index - 16) / place) % 6)
  return rgb(steps.map((step) => (step === 0 ? 0 : 55 + step * 40)))
}

function rgb(channels: number[]): string {
  return `rgb(${channels.join(' ')})`
}
