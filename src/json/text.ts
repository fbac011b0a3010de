import { GatewayError } from '../core/errors.js'
import { Offsets } from '../util/offsets.js'
import {
  BACKSLASH,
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
export function minify(json: Buffer): Buffer {
  const fault = faultIn(json, 0, json.length)
  if (fault) throw invalidJson('The body', fault)
  const compact = Buffer.allocUnsafe(json.length)
  return compact.subarray(0, copyTokens(json, 0, json.length, compact, 0))
}

/** What keeps these bytes from being one JSON value, if anything. */
export function faultIn(bytes: Buffer, start: number, end: number): string | undefined {
  const valueEnd = skipValue(bytes, start, end)
  const stop = valueEnd < 0 ? ~valueEnd : skipSpace(bytes, valueEnd, end)
  if (stop < end) return `byte ${stop - start + 1} is unexpected`
  return valueEnd < 0 ? 'it ends too early' : undefined
}

export function invalidJson(what: string, fault: string): GatewayError {
  return new GatewayError('invalid_json', `${what} is not valid JSON: ${fault}. Send one well-formed JSON value.`)
}

/** Copies well-formed JSON without its white space, and returns where the copy ends. */
export function copyTokens(json: Buffer, start: number, end: number, target: Buffer, targetStart: number): number {
  let length = targetStart
  for (let at = start; at < end; ) {
    const tokenEnd = json[at] === QUOTE ? skipString(json, at, end) : at + 1
    if (isSpace(json[at])) at++
    else if (tokenEnd - at > 64) [length, at] = [length + json.copy(target, length, at, tokenEnd), tokenEnd]
    else while (at < tokenEnd) target[length++] = json[at++] as number
  }
  return length
}

/** A JSON object whose members can be read and replaced while the rest stays as written. */
export class JsonObject {
  private constructor(
    readonly bytes: Buffer,
    private readonly opening: number,
    /** Four for each member: where its key starts and ends, and where its value does. */
    private readonly members: Offsets,
  ) {}

  /** Undefined unless `bytes` is one well-formed object. */
  static from(bytes: Buffer | undefined): JsonObject | undefined {
    if (!bytes) return undefined
    const members = new Offsets()
    const opening = visitAll(bytes, OPEN_BRACE, (keyStart, keyEnd, start, end) => {
      members.push(keyStart)
      members.push(keyEnd)
      members.push(start)
      members.push(end)
    })
    return opening === undefined ? undefined : new JsonObject(bytes, opening, members)
  }

  has(key: string): boolean {
    return this.placeOf(key) >= 0
  }

  /** A member's value, as JSON. */
  raw(key: string): Buffer | undefined {
    const place = this.placeOf(key)
    return place < 0 ? undefined : this.bytes.subarray(this.members.at(place), this.members.at(place + 1))
  }

  /** The first byte of a member's value, which tells its type. */
  firstByte(key: string): number | undefined {
    const place = this.placeOf(key)
    return place < 0 ? undefined : this.bytes[this.members.at(place)]
  }

  /** A member's value as JSON text, unless it is missing or null. */
  token(key: string): string | undefined {
    const place = this.placeOf(key)
    const token =
      place < 0 ? 'null' : this.bytes.toString(undefined, this.members.at(place), this.members.at(place + 1))
    return token === 'null' ? undefined : token
  }

  /** A member's value, if that is a string. */
  string(key: string): string | undefined {
    const { bytes, members } = this
    const place = this.placeOf(key)
    if (place < 0 || bytes[members.at(place)] !== QUOTE) return undefined
    return stringAt(bytes, members.at(place), members.at(place + 1))
  }

  /** The object with one member set to `json`. */
  with(key: string, json: Buffer | string): Buffer {
    const { bytes, members, opening } = this
    const place = this.placeOf(key)
    const value = typeof json === 'string' ? Buffer.from(json) : json
    if (place < 0) {
      const member = [Buffer.from(`"${key}":`), value, Buffer.from(members.length > 0 ? ',' : '')]
      return Buffer.concat([bytes.subarray(0, opening + 1), ...member, bytes.subarray(opening + 1)])
    }
    const [start, end] = [members.at(place), members.at(place + 1)]
    // One copy and a move within it cost less than the views that joining three parts would need.
    const changed = Buffer.allocUnsafe(bytes.length + Math.max(0, value.length - (end - start)))
    changed.set(bytes)
    changed.copyWithin(start + value.length, end, bytes.length).set(value, start)
    return value.length < end - start ? changed.subarray(0, bytes.length + value.length - (end - start)) : changed
  }

  /** Where in `members` the value's start is, or -1. Of two members with one key the last counts, as for `JSON.parse`. */
  private placeOf(key: string): number {
    const { bytes, members } = this
    for (let index = members.length - 4; index >= 0; index -= 4) {
      if (tokenEquals(bytes, members.at(index), members.at(index + 1), key)) return index + 2
    }
    return -1
  }
}

/** Whether a string token has this value. It is decoded only if it has an escape or is not ASCII. */
function tokenEquals(bytes: Buffer, start: number, end: number, text: string): boolean {
  if (end - start - 2 < text.length) return false
  for (let at = start + 1; at < end - 1; at++) {
    const byte = bytes[at] as number
    if (byte === BACKSLASH || byte > 0x7f) return stringAt(bytes, start, end) === text
    if (byte !== text.charCodeAt(at - start - 1)) return false
  }
  return true
}

/** Shows `visit` where each item lies, if `bytes` is one well-formed array, and returns whether it is. */
export function visitItems(bytes: Buffer, visit: (start: number, end: number) => void): boolean {
  if (visitAll(bytes, OPEN_BRACKET, () => {}) === undefined) return false
  visitAll(bytes, OPEN_BRACKET, (_keyStart, _keyEnd, start, end) => visit(start, end))
  return true
}

/** The value of the string token that lies from `start` to `end`. */
export function stringAt(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString(undefined, start + 1, end - 1)
  return text.includes('\\') ? JSON.parse(`"${text}"`) : text
}

/** Returns where the opening bracket is, if `bytes` is one well-formed value that opens with it. */
function visitAll(bytes: Buffer, bracket: number, visit: Visit): number | undefined {
  const opening = skipSpace(bytes, 0, bytes.length)
  if (bytes[opening] !== bracket) return undefined
  const end = visitMembers(bytes, opening, bytes.length, visit)
  return end >= 0 && skipSpace(bytes, end, bytes.length) === bytes.length ? opening : undefined
}
