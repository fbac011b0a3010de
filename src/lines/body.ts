import { GatewayError, quote } from '../core/errors.js'
import { skipSpace } from '../json/scanner.js'
import { copyTokens, faultIn, invalidJson, minify } from '../json/text.js'
import { Offsets } from '../util/offsets.js'
import { CR, canonicalEncoding, LF, transcode } from './codec.js'
import { endOfLine, joinLines, type Messages, textLines } from './messages.js'

const JSON_TYPE = /^\s*[\w.+-]+\/([\w.+-]+\+)?json\s*(;|$)/i
const NDJSON_TYPE = /^\s*[\w.+-]+\/(x-)?(ndjson|jsonl|jsonlines|json-lines)\s*(;|$)/i
const CHARSET = /;\s*charset\s*=\s*"?([^";\s]+)/i

/** The messages in a request's body. It throws unless all of them are good. */
export function messagesOf(body: Buffer, contentType = ''): Messages {
  const isJson = contentType.length > 0 && (JSON_TYPE.test(contentType) || NDJSON_TYPE.test(contentType))
  return isJson ? jsonValuesOf(body, contentType) : textLines(textOf(body, contentType))
}

/** The whole text as one message, whatever newlines it holds. */
export function wholeMessageOf(body: Buffer): Messages {
  return joinLines([textOf(body, '')])
}

/** Each value of an NDJSON body, or the one value of any other, on one line. */
export function jsonValuesOf(body: Buffer, contentType = ''): Messages {
  if (!NDJSON_TYPE.test(contentType)) return joinLines([jsonOf(body, contentType)])
  const text = textOf(body, contentType)
  const values = Buffer.allocUnsafe(text.length + 1)
  const ends = new Offsets()
  let length = 0
  for (let start = 0, number = 1; start < text.length; number++) {
    const newline = endOfLine(text, start)
    const end = text[newline - 1] === CR ? newline - 1 : newline
    if (skipSpace(text, start, end) < end) {
      const fault = faultIn(text, start, end)
      if (fault) throw invalidJson(`Line ${number} of the body`, fault)
      length = copyTokens(text, start, end, values, length)
      values[length++] = LF
      ends.push(length)
    }
    start = newline + 1
  }
  // A queue counts only the bytes of the values, so they must not keep a far larger buffer alive.
  const bytes = values.subarray(0, length)
  return { bytes: length * 2 < values.length ? Buffer.from(bytes) : bytes, ends: ends.compact() }
}

/** A body that must be JSON whatever its declared type, on one line. */
export function jsonOf(body: Buffer, contentType = ''): Buffer {
  return minify(textOf(body, contentType))
}

function textOf(body: Buffer, contentType: string): Buffer {
  if (/^\s*multipart\//i.test(contentType)) {
    throw new GatewayError('unsupported_media_type', 'A multipart form is not read. Send the text itself as the body.')
  }
  const label = CHARSET.exec(contentType)?.[1] ?? 'utf-8'
  const encoding = canonicalEncoding(label)
  if (!encoding) {
    throw new GatewayError('unsupported_media_type', `The charset ${quote(label)} is not known. Send UTF-8.`)
  }
  const text = transcode(body, encoding)
  if (text) return text
  throw new GatewayError(
    'invalid_text',
    `The text is not valid ${encoding}. Name its charset in Content-Type, or post exact bytes to the stdin route.`,
  )
}
