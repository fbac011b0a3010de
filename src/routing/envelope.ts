import { OPEN_BRACE, QUOTE, skipSpace, visitMembers } from '../json/scanner.js'
import { stringOf } from '../json/text.js'
import { joinLines, type Messages } from '../lines/messages.js'
import { GATEWAY } from './peer.js'

/** Where a token lies in its line. Both are 0 for a member that is missing. */
class Span {
  start = 0
  end = 0
}

const KEYS = ['src', 'dest', 'body'] as const
const KEY_TOKENS = KEYS.map((key) => Buffer.from(`"${key}"`))

/** Checks one envelope after another and finds their members, with nothing allocated for a good one. */
export class EnvelopeScanner {
  readonly src = new Span()
  readonly dest = new Span()
  readonly body = new Span()
  private readonly spans = [this.src, this.dest, this.body]
  private bytes: Buffer = Buffer.alloc(0)
  private repeated: string | undefined

  /** Returns what is wrong with the line, if anything. */
  scan(bytes: Buffer, start: number, end: number): string | undefined {
    this.bytes = bytes
    this.repeated = undefined
    for (const span of this.spans) span.start = span.end = 0
    const stop = visitMembers(bytes, start, end, this.visit)
    const fault = stop < 0 ? ~stop : skipSpace(bytes, stop, end)
    if (stop < 0 || fault < end) return `it is not valid JSON, from byte ${fault - start + 1}`
    // Parsers disagree on which of two keys counts, so a second `src` could be a forgery.
    if (this.repeated) return `it has "${this.repeated}" twice`
    if (this.dest.end === 0 || bytes[this.dest.start] !== QUOTE) return 'it needs a "dest" that is a string'
    if (this.body.end === 0 || bytes[this.body.start] !== OPEN_BRACE) return 'it needs a "body" that is an object'
    const isNullOrString = this.src.end === 0 || bytes[this.src.start] === QUOTE || bytes[this.src.start] === 0x6e
    return isNullOrString ? undefined : 'its "src" must be a string, or left out'
  }

  /** Empty for a missing or null member. */
  text({ start, end }: Span): string {
    return end > 0 && this.bytes[start] === QUOTE ? stringOf(this.bytes.subarray(start, end)) : ''
  }

  /** Whether a member is spelled as `token`, which is empty for a missing one. */
  matches({ start, end }: Span, token: Buffer): boolean {
    return sameBytes(this.bytes, start, end, token)
  }

  token({ start, end }: Span): Buffer {
    return this.bytes.subarray(start, end)
  }

  private readonly visit = (keyStart: number, keyEnd: number, start: number, end: number): void => {
    let index = 0
    while (index < KEYS.length && !sameBytes(this.bytes, keyStart, keyEnd, KEY_TOKENS[index] as Buffer)) index++
    // A key may also be spelled with escapes.
    if (index === KEYS.length && keyEnd - keyStart >= 10) {
      index = (KEYS as readonly string[]).indexOf(stringOf(this.bytes.subarray(keyStart, keyEnd)))
    }
    const span = this.spans[index]
    if (!span) return
    if (span.end > 0) this.repeated = KEYS[index]
    span.start = start
    span.end = end
  }
}

function sameBytes(bytes: Buffer, start: number, end: number, token: Buffer): boolean {
  if (end - start !== token.length) return false
  for (let index = 0; index < token.length; index++) if (bytes[start + index] !== token[index]) return false
  return true
}

/** Envelopes from the gateway, one for each body, which is JSON on one line. */
export function fromGateway(dest: string, bodies: Buffer[]): Messages {
  const head = Buffer.from(`{"src":"${GATEWAY}","dest":"${dest}","body":`)
  return joinLines(bodies.map((body) => Buffer.concat([head, body, Buffer.from('}')])))
}

/** A body that answers the message with this `msg_id`, which is JSON as its sender wrote it. */
export function answerBody(type: string, msgId: string | undefined, fields: object = {}): Buffer {
  const members = [`"type":"${type}"`, msgId && `"in_reply_to":${msgId}`, JSON.stringify(fields).slice(1, -1)]
  return Buffer.from(`{${members.filter(Boolean).join(',')}}`)
}

/** Maelstrom's error codes: 11 says that the message certainly did not arrive, and 13 that it may have. */
export function errorBody(msgId: string | undefined, reason: string, text: string, mayHaveArrived = false): Buffer {
  const isSendersFault = reason === 'forged_src' || reason === 'malformed'
  const code = reason === 'unknown_address' ? 1 : isSendersFault ? 12 : mayHaveArrived ? 13 : 11
  return answerBody('error', msgId, { code, reason, text })
}
