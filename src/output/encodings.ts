import { lineAt } from '../lines/messages.js'
import type { Batch } from './entry.js'
import { lineEvents, type Wrapping } from './line-events.js'
import { frames, headerSize, writeTextHeader } from './websocket-frames.js'
import type { Allocate } from './write-buffers.js'

/** How the log looks on one kind of connection. */
export interface Encoding {
  lines(batch: Batch, epoch: string, allocate?: Allocate): Buffer
  /** Absent from raw encodings. `position` is where a reader stands once it has the event. */
  event?(event: object, epoch: string, position?: number): Buffer
}

export const RAW_WEBSOCKET: Encoding = {
  lines: (batch: Batch, _epoch: string, allocate?: Allocate) => frames(batch, batch.kind === 'binary', allocate),
}
export const RAW_HTTP: Encoding = { lines: (batch: Batch) => batch.bytes }

export const JSON_WEBSOCKET = jsonEncoding({ before: () => '', after: '', isFrame: true })
export const NDJSON = jsonEncoding({ before: () => '', after: '\n' })
export const SSE = jsonEncoding({ before: (epoch, position) => `id: ${epoch}:${position}\ndata: `, after: '\n\n' })
/** Each item has a comma before it. */
export const JSON_ITEMS = jsonEncoding({ before: () => ',', after: '' })

/** For fewer lines, writing the events as bytes costs more to set up than it saves. */
const FEW_LINES = 3

function jsonEncoding(wrapping: Wrapping): Required<Encoding> {
  const wrap = (json: string, epoch: string, position: number | undefined): Buffer => {
    const bytes = Buffer.from(wrapping.before(epoch, String(position)) + json + wrapping.after)
    return wrapping.isFrame ? textFrame(bytes) : bytes
  }
  return {
    event: (event: object, epoch: string, position?: number) => wrap(JSON.stringify(event), epoch, position),

    lines(batch: Batch, epoch: string, allocate: Allocate = Buffer.allocUnsafe): Buffer {
      const { bytes, ends, kind, originals, stream, replica, node } = batch
      const fields = JSON.stringify({ time: new Date(batch.time).toISOString(), stream, replica, node }).slice(1, -1)
      if (kind === 'whole' && !originals && ends.length >= FEW_LINES)
        return lineEvents(batch, fields, epoch, wrapping, allocate)
      const events = Array.from(ends, (_, index) => {
        const seq = batch.seq + index
        const text = kind === 'binary' ? undefined : lineAt(batch, index).toString()
        const base64 = (kind === 'binary' ? bytes : originals?.get(index))?.toString('base64')
        const own = JSON.stringify({ text, partial: kind === 'partial' || undefined, base64 }).slice(1)
        return wrap(`{"type":"line","seq":${seq},${fields},${own}`, epoch, seq)
      })
      return events.length === 1 ? (events[0] as Buffer) : Buffer.concat(events)
    },
  }
}

function textFrame(payload: Buffer): Buffer {
  const frame = Buffer.allocUnsafe(headerSize(payload.length) + payload.length)
  frame.set(payload, writeTextHeader(frame, 0, payload.length))
  return frame
}
