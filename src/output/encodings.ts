import type { Batch } from './entry.js'
import { frames, textFrameHeader } from './websocket-frames.js'

/** How the log looks on one kind of connection. */
export interface Encoding {
  lines(batch: Batch, epoch: string): Buffer
  /** Absent from raw encodings. `position` is where a reader stands once it has the event. */
  event?(event: object, epoch: string, position?: number): Buffer
}

export const RAW_WEBSOCKET: Encoding = { lines: (batch: Batch) => frames(batch, batch.kind === 'binary') }
export const RAW_HTTP: Encoding = { lines: (batch: Batch) => batch.bytes }

export const JSON_WEBSOCKET = jsonEncoding((json) => textFrameHeader(json.length) + json)
export const NDJSON = jsonEncoding((json) => `${json}\n`)
export const SSE = jsonEncoding((json, epoch, position) => `id: ${epoch}:${position}\ndata: ${json}\n\n`)
/** Each item has a comma before it. */
export const JSON_ITEMS = jsonEncoding((json) => `,${json}`)

/** `json` is UTF-8 held one byte to a character, so its length is its size and it is never decoded. */
type Wrap = (json: string, epoch: string, position: number | undefined) => string

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters that JSON escapes, less LF
const NEEDS_ESCAPE = /["\\\x00-\x09\x0b-\x1f]/

function jsonEncoding(wrap: Wrap): Required<Encoding> {
  return {
    event: (event: object, epoch: string, position?: number) =>
      Buffer.from(wrap(Buffer.from(JSON.stringify(event)).toString('latin1'), epoch, position), 'latin1'),

    lines(batch: Batch, epoch: string): Buffer {
      const { bytes, ends, kind, originals } = batch
      const replica = batch.replica === undefined ? '' : `,"replica":${batch.replica}`
      const node = batch.node === undefined ? '' : `,"node":"${batch.node}"`
      const common = `,"time":"${new Date(batch.time).toISOString()}","stream":"${batch.stream}"${replica}${node}`
      if (kind === 'binary') {
        const json = `{"type":"line","seq":${batch.seq}${common},"base64":"${bytes.toString('base64')}"}`
        return Buffer.from(wrap(json, epoch, batch.seq), 'latin1')
      }
      const all = bytes.toString('latin1')
      const holdsNewline = ends.length === 1 && all.indexOf('\n') < all.length - 1
      const isPlain = !holdsNewline && !NEEDS_ESCAPE.test(all)
      const beforeText = isPlain ? `${common},"text":"` : `${common},"text":`
      const afterText = `${isPlain ? '"' : ''}${kind === 'partial' ? ',"partial":true' : ''}`
      let out = ''
      for (let index = 0, start = 0; index < ends.length; start = ends[index++] as number) {
        const text = all.slice(start, (ends[index] as number) - 1)
        const original = originals?.get(index)
        const close = original ? `${afterText},"base64":"${original.toString('base64')}"}` : `${afterText}}`
        const seq = batch.seq + index
        out += wrap(
          `{"type":"line","seq":${seq}${beforeText}${isPlain ? text : JSON.stringify(text)}${close}`,
          epoch,
          seq,
        )
      }
      return Buffer.from(out, 'latin1')
    },
  }
}
