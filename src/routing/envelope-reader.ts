import { OPEN_BRACE, QUOTE, skipSpace, skipValue, visitMembers } from '../json/scanner.js'
import { JsonObject, stringAt } from '../json/text.js'
import { joinLines, lineAt, type Messages, sliceMessages, startOf } from '../lines/messages.js'

/** One line that is no envelope, or neighbouring envelopes that have the same `src` and `dest`. */
export type Reading = { messages: Messages } & ({ fault: string } | { src: string; dest: string })

/** Where a token lies in its line. Both are 0 for a member that is missing. */
class Span {
  start = 0
  end = 0
}

const KEYS = ['src', 'dest', 'body']
const KEY_TOKENS = KEYS.map((key) => Buffer.from(`"${key}"`))
/** The shortest way to spell one of them with an escape. */
const SHORTEST_ESCAPED_KEY = '"\\u0073rc"'.length
const NULL_START = 0x6e

/** Checks envelopes and finds their addresses, without parsing them. */
export class EnvelopeReader {
  private readonly src = new Span()
  private readonly dest = new Span()
  private readonly body = new Span()
  private readonly spans = [this.src, this.dest, this.body]
  private bytes: Buffer = Buffer.alloc(0)
  private repeated: string | undefined

  /** Reads from the line at `first`, which starts with a brace. `sender` is put in for a `src` that is not given. */
  read(lines: Messages, first: number, sender: string): Reading {
    const { bytes, ends } = lines
    const [start, end] = [startOf(lines, first), ends[first] as number]
    const fault = this.scan(bytes, start, end - 1)
    if (fault) return { messages: sliceMessages(lines, first, first + 1), fault }
    let next = first + 1
    while (next < ends.length && this.isAlike(start, end, ends[next - 1] as number, ends[next] as number)) next++
    const written = sliceMessages(lines, first, next)
    const src = this.stringOf(this.src)
    const messages = src ? written : this.src.end === 0 ? withSrcAdded(written, sender) : withSrcSet(written, sender)
    return { messages, src: src || sender, dest: this.stringOf(this.dest) }
  }

  /** Returns what is wrong with the line, if anything. */
  private scan(bytes: Buffer, start: number, end: number): string | undefined {
    this.bytes = bytes
    this.repeated = undefined
    for (const span of this.spans) span.start = span.end = 0
    const stop = visitMembers(bytes, start, end, this.visit)
    const fault = stop < 0 ? ~stop : skipSpace(bytes, stop, end)
    if (stop < 0 || fault < end) return `it is not valid JSON, from byte ${fault - start + 1}`
    // Parsers disagree on which of two keys counts, so a second `src` could be a forgery.
    if (this.repeated) return `it has "${this.repeated}" twice`
    if (this.firstByte(this.dest) !== QUOTE) return 'it needs a "dest" that is a string'
    if (this.firstByte(this.body) !== OPEN_BRACE) return 'it needs a "body" that is an object'
    const src = this.firstByte(this.src) ?? NULL_START
    return src === QUOTE || src === NULL_START ? undefined : 'its "src" must be a string, or left out'
  }

  /** Whether a line is the one just scanned with another body. Only that body then needs checking. */
  private isAlike(scannedStart: number, scannedEnd: number, start: number, end: number): boolean {
    const { bytes, body } = this
    const bodyStart = start + body.start - scannedStart
    const bodyEnd = end - (scannedEnd - body.end)
    return (
      bodyStart < bodyEnd &&
      sameBytes(bytes, start, bytes, scannedStart, body.start + 1) &&
      sameBytes(bytes, bodyEnd, bytes, body.end, scannedEnd) &&
      skipValue(bytes, bodyStart, bodyEnd) === bodyEnd
    )
  }

  private firstByte({ start, end }: Span): number | undefined {
    return end > 0 ? this.bytes[start] : undefined
  }

  private stringOf(span: Span): string {
    return this.firstByte(span) === QUOTE ? stringAt(this.bytes, span.start, span.end) : ''
  }

  private readonly visit = (keyStart: number, keyEnd: number, start: number, end: number): void => {
    const { bytes } = this
    let index = KEY_TOKENS.findIndex((token) => sameBytes(bytes, keyStart, token, 0, token.length))
    if (index < 0 && keyEnd - keyStart >= SHORTEST_ESCAPED_KEY) index = KEYS.indexOf(stringAt(bytes, keyStart, keyEnd))
    if (index < 0) return
    const span = this.spans[index] as Span
    if (span.end > 0) this.repeated = KEYS[index]
    span.start = start
    span.end = end
  }
}

/** Whether `bytes` has at `at` what `other` has from `start` to `end`. For so few, a loop beats a native call. */
function sameBytes(bytes: Buffer, at: number, other: Buffer, start: number, end: number): boolean {
  for (let index = start; index < end; index++) if (bytes[at + index - start] !== other[index]) return false
  return true
}

function withSrcAdded({ bytes, ends }: Messages, src: string): Messages {
  const opening = `{"src":"${src}",`
  // The lines are copied once to the far end, then moved forward one by one, each less its own brace.
  const offset = ends.length * (opening.length - 1)
  const out = Buffer.allocUnsafe(offset + bytes.length)
  const outEnds = new Array<number>(ends.length)
  out.set(bytes, offset)
  for (let index = 0, start = 0, at = 0; index < ends.length; start = ends[index++] as number) {
    for (let character = 0; character < opening.length; character++) out[at++] = opening.charCodeAt(character)
    out.copyWithin(at, offset + start + 1, offset + (ends[index] as number))
    at += (ends[index] as number) - start - 1
    outEnds[index] = at
  }
  return { bytes: out, ends: outEnds }
}

function withSrcSet(messages: Messages, src: string): Messages {
  const envelopes = Array.from(messages.ends, (_, index) => JsonObject.from(lineAt(messages, index)) as JsonObject)
  return joinLines(envelopes.map((envelope) => envelope.with('src', `"${src}"`)))
}
