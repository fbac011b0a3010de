/**
 * Finds its way through JSON without parsing it, so that every token can be passed on as it was written:
 * `JSON.parse` would turn 9007199254740993 into another number.
 *
 * Each function returns the offset after what it skipped, or the complement (`~offset`) of where the JSON is wrong.
 */

export const QUOTE = 0x22
export const BACKSLASH = 0x5c
export const OPEN_BRACE = 0x7b
export const OPEN_BRACKET = 0x5b
const CLOSE_BRACE = 0x7d
const COLON = 0x3a
const COMMA = 0x2c
const MINUS = 0x2d
const ZERO = 0x30

const LITERALS = new Map(['true', 'false', 'null'].map((word) => [word.charCodeAt(0), Buffer.from(word)]))
const ESCAPED = new Set(Buffer.from('"\\/bfnrt'))

export function isSpace(byte: number | undefined): boolean {
  return byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09
}

export function skipSpace(bytes: Buffer, start: number, end: number): number {
  let at = start
  while (at < end && (bytes[at] as number) <= 0x20 && isSpace(bytes[at])) at++
  return at
}

const SHALLOW_STACK: Uint8Array = new Uint8Array(64)

export function skipValue(bytes: Buffer, start: number, end: number): number {
  // The brackets still to be closed. It is a stack and not recursion, since the sender chooses the depth.
  let closers = SHALLOW_STACK
  let depth = 0
  let at = start
  for (;;) {
    at = skipSpace(bytes, at, end)
    if (at >= end) return ~end
    const first = bytes[at] as number
    if (first === OPEN_BRACE || first === OPEN_BRACKET) {
      // In ASCII both closing brackets stand two after their opening ones.
      const closer = first + 2
      at = skipSpace(bytes, at + 1, end)
      if (at >= end || bytes[at] !== closer) {
        if (depth === closers.length) closers = doubled(closers)
        closers[depth++] = closer
        if (first === OPEN_BRACE) at = skipColon(bytes, skipString(bytes, at, end), end)
        if (at < 0) return at
        continue
      }
      at++
    } else {
      at = first === QUOTE ? skipString(bytes, at, end) : skipBareValue(bytes, at, end)
      if (at < 0) return at
    }
    for (; ; depth--, at++) {
      if (depth === 0) return at
      at = skipSpace(bytes, at, end)
      if (at >= end) return ~end
      if (bytes[at] !== closers[depth - 1]) break
    }
    if (bytes[at] !== COMMA) return ~at
    at = skipSpace(bytes, at + 1, end)
    if (closers[depth - 1] === CLOSE_BRACE) at = skipColon(bytes, skipString(bytes, at, end), end)
    if (at < 0) return at
  }
}

/** Offsets are those of whole tokens, quotes included. For an array's items the key is empty. */
export type Visit = (keyStart: number, keyEnd: number, valueStart: number, valueEnd: number) => void

/** Skips the object or array that opens at `start`, and shows `visit` each of its own members. */
export function visitMembers(bytes: Buffer, start: number, end: number, visit: Visit): number {
  const closer = (bytes[start] as number) + 2
  let at = skipSpace(bytes, start + 1, end)
  if (at < end && bytes[at] === closer) return at + 1
  for (;;) {
    const keyStart = at
    const keyEnd = closer === CLOSE_BRACE ? skipString(bytes, at, end) : at
    const valueStart = closer === CLOSE_BRACE ? skipColon(bytes, keyEnd, end) : at
    if (valueStart < 0) return valueStart
    const valueEnd = skipValue(bytes, valueStart, end)
    if (valueEnd < 0) return valueEnd
    visit(keyStart, keyEnd, valueStart, valueEnd)
    at = skipSpace(bytes, valueEnd, end)
    if (at >= end) return ~end
    if (bytes[at] === closer) return at + 1
    if (bytes[at] !== COMMA) return ~at
    at = skipSpace(bytes, at + 1, end)
  }
}

export function skipString(bytes: Buffer, start: number, end: number): number {
  if (bytes[start] !== QUOTE) return ~start
  for (let at = start + 1; at < end; at++) {
    const byte = bytes[at] as number
    if (byte === QUOTE) return at + 1
    if (byte < 0x20) return ~at
    if (byte !== BACKSLASH) continue
    const escaped = bytes[++at] as number
    if (!ESCAPED.has(escaped) && !/^u[0-9a-fA-F]{4}/.test(bytes.toString('latin1', at, at + 5))) return ~at
  }
  return ~end
}

function doubled(stack: Uint8Array): Uint8Array {
  const larger = new Uint8Array(stack.length * 2)
  larger.set(stack)
  return larger
}

function skipColon(bytes: Buffer, keyEnd: number, end: number): number {
  if (keyEnd < 0) return keyEnd
  const at = skipSpace(bytes, keyEnd, end)
  return at < end && bytes[at] === COLON ? skipSpace(bytes, at + 1, end) : ~at
}

function skipBareValue(bytes: Buffer, start: number, end: number): number {
  const first = bytes[start] as number
  if (first > ZERO + 9) {
    const literal = LITERALS.get(first)
    const matches = literal?.every((byte, index) => start + index < end && bytes[start + index] === byte)
    return literal && matches ? start + literal.length : ~start
  }
  let at = first === MINUS ? start + 1 : start
  at = at < end && bytes[at] === ZERO ? at + 1 : skipDigits(bytes, at, end)
  if (at >= 0 && at < end && bytes[at] === 0x2e) at = skipDigits(bytes, at + 1, end)
  if (at >= 0 && at < end && ((bytes[at] as number) | 0x20) === 0x65) {
    const signed = bytes[at + 1] === MINUS || bytes[at + 1] === 0x2b
    at = skipDigits(bytes, at + (signed ? 2 : 1), end)
  }
  return at
}

function skipDigits(bytes: Buffer, start: number, end: number): number {
  let at = start
  while (at < end && (bytes[at] as number) >= ZERO && (bytes[at] as number) <= ZERO + 9) at++
  return at > start ? at : ~start
}
