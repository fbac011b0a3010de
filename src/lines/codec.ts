import { isUtf8 } from 'node:buffer'
import { createRequire } from 'node:module'
import type { TextDecoder } from 'node:util'

export const LF = 0x0a
export const CR = 0x0d

/** What the splitter must know of an encoding. All offsets count from the start of a line. */
export interface Codec {
  isUtf8: boolean
  newline: Buffer
  carriageReturn: Buffer
  byteOrderMark: Buffer
  /** The greatest offset up to `end` that is not inside a character. It looks only at the bytes before `end`. */
  boundary(bytes: Buffer, end: number): number
  /** The text as UTF-8, with U+FFFD for bytes that are not valid. */
  toUtf8(bytes: Buffer): { text: Buffer; valid: boolean }
}

const UTF8: Codec = {
  isUtf8: true,
  newline: Buffer.of(LF),
  carriageReturn: Buffer.of(CR),
  byteOrderMark: Buffer.of(0xef, 0xbb, 0xbf),
  boundary(bytes: Buffer, end: number): number {
    for (let back = 1; back <= Math.min(3, end); back++) {
      const byte = bytes[end - back] as number
      if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? end - back : end
      if (byte < 0x80) break
    }
    return end
  },
  toUtf8: (bytes: Buffer) =>
    isUtf8(bytes) ? { text: bytes, valid: true } : { text: Buffer.from(bytes.toString()), valid: false },
}

export function codecFor(encoding: string): Codec {
  if (encoding === 'utf-8') return UTF8
  const strict = decoder(encoding, true)
  const lenient = decoder(encoding, false)
  const toUtf8: Codec['toUtf8'] = (bytes) => {
    const text = attempt(strict, bytes)
    return { text: Buffer.from(text ?? lenient.decode(bytes)), valid: text !== undefined }
  }
  if (encoding.startsWith('utf-16')) return { ...utf16(encoding === 'utf-16le'), toUtf8 }
  const boundary: Codec['boundary'] = (bytes, end) =>
    [end, end - 1, end - 2, end - 3].find((at) => at >= 0 && attempt(strict, bytes.subarray(0, at)) !== undefined) ??
    end
  return { ...UTF8, isUtf8: false, byteOrderMark: Buffer.alloc(0), boundary, toUtf8 }
}

function utf16(littleEndian: boolean): Omit<Codec, 'toUtf8'> {
  const unit = (code: number): Buffer => Buffer.from(littleEndian ? [code & 0xff, code >> 8] : [code >> 8, code & 0xff])
  return {
    isUtf8: false,
    newline: unit(LF),
    carriageReturn: unit(CR),
    byteOrderMark: unit(0xfeff),
    boundary(bytes: Buffer, end: number): number {
      const even = end - (end % 2)
      const endsInHighSurrogate = ((bytes[littleEndian ? even - 1 : even - 2] ?? 0) & 0xfc) === 0xd8
      return endsInHighSurrogate ? even - 2 : even
    },
  }
}

/** The standard name for a WHATWG label, or undefined if there is none. */
export function canonicalEncoding(label: string): string | undefined {
  if (/^utf-?8$/i.test(label)) return 'utf-8'
  try {
    return decoder(label, false).encoding
  } catch {
    return undefined
  }
}

/** Decodes a whole file or body, in which a byte-order mark overrules `encoding`. Undefined if it is not valid. */
export function decodeText(bytes: Buffer, encoding: string): string | undefined {
  return transcode(bytes, encoding)?.toString()
}

/** Like `decodeText`, but gives UTF-8 bytes, and the very same ones where it can. */
export function transcode(bytes: Buffer, encoding: string): Buffer | undefined {
  let body = bytes
  let actual = encoding
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) [body, actual] = [bytes.subarray(3), 'utf-8']
  else if (bytes[0] === 0xff && bytes[1] === 0xfe) [body, actual] = [bytes.subarray(2), 'utf-16le']
  else if (bytes[0] === 0xfe && bytes[1] === 0xff) [body, actual] = [bytes.subarray(2), 'utf-16be']
  const { text, valid } = codecFor(actual).toUtf8(body)
  return valid ? text : undefined
}

/** Node 20's own decoder gets windows-1252 wrong. This one's tables are large, so it is loaded on first use. */
function decoder(label: string, fatal: boolean): TextDecoder {
  const library: { TextDecoder: typeof TextDecoder } = createRequire(import.meta.url)('@exodus/bytes/encoding.js')
  return new library.TextDecoder(label, { fatal, ignoreBOM: true })
}

function attempt(strict: TextDecoder, bytes: Buffer): string | undefined {
  try {
    return strict.decode(bytes)
  } catch {
    return undefined
  }
}
