import { isUtf8 } from 'node:buffer'
import { readFileSync, statSync } from 'node:fs'
import { errnoOf, GatewayError, messageOf } from '../core/errors.js'
import { decodeText } from '../lines/codec.js'
import { absolutePath } from '../os/working-directory.js'

const LARGEST_FILE = 2 ** 20

/** For a file that is read while the gateway runs, where a pipe or a huge file would stop the event loop. */
export function readSmallText(file: string, what: string): string {
  const path = absolutePath(file)
  const refusal = (why: string): GatewayError => new GatewayError('bad_config', `${file}: cannot read ${what}: ${why}`)
  try {
    const stats = statSync(path)
    if (!stats.isFile() && path !== '/dev/null') throw refusal('it is a folder, a pipe or a device; name a plain file')
    if (stats.size > LARGEST_FILE) throw refusal('it is larger than the limit of 1MiB; check the path')
    return textOf(readFileSync(path), file)
  } catch (error) {
    if (error instanceof GatewayError) throw error
    const why = errnoOf(error) === 'ENOENT' ? 'no such file; create it or correct the path' : messageOf(error)
    throw Object.assign(refusal(why), { cause: error })
  }
}

/** A file's text with LF line endings. */
export function textOf(bytes: Buffer, file: string): string {
  const text = decodeText(bytes, 'utf-8')
  if (text !== undefined && !text.includes('\0')) return text.replace(/\r\n?/g, '\n')
  const lines = bytes.toString('latin1').split('\n')
  const line = lines.findIndex((raw) => raw.includes('\0') || !isUtf8(Buffer.from(raw, 'latin1'))) + 1
  const message = 'not UTF-8 text, nor UTF-16 with a byte-order mark; save the file as UTF-8'
  throw new GatewayError('bad_config', `${file}:${line}: ${message}`)
}
