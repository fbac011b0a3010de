import { GatewayError, quote } from '../core/errors.js'
import { skipSpace } from '../json/scanner.js'
import { minify } from '../json/text.js'
import { canonicalEncoding, transcode } from './codec.js'
import { joinLines, lineAt, type Messages, textLines } from './messages.js'

const JSON_TYPE = /^\s*[\w.+-]+\/([\w.+-]+\+)?json\s*(;|$)/i
const NDJSON_TYPE = /^\s*[\w.+-]+\/(x-)?(ndjson|jsonl|jsonlines|json-lines)\s*(;|$)/i
const CHARSET = /;\s*charset\s*=\s*"?([^";\s]+)/i

/** The messages in a request's body. It throws unless all of them are good. */
export function messagesOf(body: Buffer, contentType = ''): Messages {
  const isJson = contentType.length > 0 && (JSON_TYPE.test(contentType) || NDJSON_TYPE.test(contentType))
  return isJson ? joinLines(jsonValuesOf(body, contentType)) : textLines(textOf(body, contentType))
}

/** Each value of an NDJSON body, or the one value of any other, on one line. */
export function jsonValuesOf(body: Buffer, contentType = ''): Buffer[] {
  if (!NDJSON_TYPE.test(contentType)) return [jsonOf(body, contentType)]
  const lines = textLines(textOf(body, contentType))
  const values: Buffer[] = []
  for (let index = 0; index < lines.ends.length; index++) {
    const line = lineAt(lines, index)
    if (skipSpace(line, 0, line.length) < line.length) values.push(minify(line, `Line ${index + 1} of the body`))
  }
  return values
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
