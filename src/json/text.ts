import { GatewayError } from '../core/errors.js'
import {
  isSpace,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  skipSpace,
  skipString,
  skipValue,
  type Visit,
  visitMembers,
} from './scanner.js'

/** Puts a JSON text on one line: white space between tokens goes, and every token stays as it was written. */
export function minify(json: Buffer, what = 'The body'): Buffer {
  const end = skipValue(json, 0, json.length)
  const stop = end < 0 ? ~end : skipSpace(json, end, json.length)
  if (end < 0 || stop < json.length) {
    const fault = stop >= json.length ? 'it ends too early' : `byte ${stop + 1} is unexpected`
    throw new GatewayError('invalid_json', `${what} is not valid JSON: ${fault}. Send one well-formed JSON value.`)
  }
  const compact = Buffer.allocUnsafe(end)
  let length = 0
  for (let at = 0; at < end; ) {
    const tokenEnd = json[at] === QUOTE ? skipString(json, at, end) : at + 1
    if (isSpace(json[at])) at++
    else if (tokenEnd - at > 64) [length, at] = [length + json.copy(compact, length, at, tokenEnd), tokenEnd]
    else while (at < tokenEnd) compact[length++] = json[at++] as number
  }
  return compact.subarray(0, length)
}

/** A JSON object whose members can be read and replaced while the rest stays as written. */
export class JsonObject {
  private constructor(
    readonly bytes: Buffer,
    private readonly opening: number,
    private readonly spans: Map<string, [start: number, end: number]>,
  ) {}

  /** Undefined unless `bytes` is one well-formed object. */
  static from(bytes: Buffer | undefined): JsonObject | undefined {
    if (!bytes) return undefined
    const spans = new Map<string, [number, number]>()
    const opening = visitAll(bytes, OPEN_BRACE, (keyStart, keyEnd, start, end) => {
      spans.set(stringAt(bytes, keyStart, keyEnd), [start, end])
    })
    return opening === undefined ? undefined : new JsonObject(bytes, opening, spans)
  }

  has(key: string): boolean {
    return this.spans.has(key)
  }

  /** A member's value, as JSON. */
  raw(key: string): Buffer | undefined {
    const span = this.spans.get(key)
    return span && this.bytes.subarray(span[0], span[1])
  }

  /** A member's value as JSON text, unless it is missing or null. */
  token(key: string): string | undefined {
    const token = this.raw(key)?.toString()
    return token === 'null' ? undefined : token
  }

  /** A member's value, if that is a string. */
  string(key: string): string | undefined {
    const raw = this.raw(key)
    return raw?.[0] === QUOTE ? stringAt(raw, 0, raw.length) : undefined
  }

  /** The object with one member set to `json`. */
  with(key: string, json: Buffer | string): Buffer {
    const [start, end] = this.spans.get(key) ?? [this.opening + 1, this.opening + 1]
    const value = typeof json === 'string' ? Buffer.from(json) : json
    const middle = this.spans.has(key)
      ? [value]
      : [Buffer.from(`"${key}":`), value, Buffer.from(this.spans.size > 0 ? ',' : '')]
    return Buffer.concat([this.bytes.subarray(0, start), ...middle, this.bytes.subarray(end)])
  }
}

/** Shows `visit` where each item lies, if `bytes` is one well-formed array, and returns whether it is. */
export function visitItems(bytes: Buffer, visit: (start: number, end: number) => void): boolean {
  if (visitAll(bytes, OPEN_BRACKET, () => {}) === undefined) return false
  visitAll(bytes, OPEN_BRACKET, (_keyStart, _keyEnd, start, end) => visit(start, end))
  return true
}

/** The value of the string token that lies from `start` to `end`. */
export function stringAt(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString('utf8', start + 1, end - 1)
  return text.includes('\\') ? JSON.parse(`"${text}"`) : text
}

/** Returns where the opening bracket is, if `bytes` is one well-formed value that opens with it. */
function visitAll(bytes: Buffer, bracket: number, visit: Visit): number | undefined {
  const opening = skipSpace(bytes, 0, bytes.length)
  if (bytes[opening] !== bracket) return undefined
  const end = visitMembers(bytes, opening, bytes.length, visit)
  return end >= 0 && skipSpace(bytes, end, bytes.length) === bytes.length ? opening : undefined
}
