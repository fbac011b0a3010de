import type { IncomingMessage } from 'node:http'
import { JsonObject } from '../../src/json/text.js'

const LARGEST_MESSAGE = 256 * 2 ** 20
const LARGEST_REFUSAL = 2 ** 20
const QUOTED = 200

/** Where an event stream stands, across its connections. */
export interface StreamPosition {
  lastEventId?: string
  /** How long the server has asked its clients to wait before they connect again. */
  retryMs?: number
}

export class TooLarge extends Error {
  constructor(most: number) {
    super(`The server sent a message of more than ${most / 2 ** 20} MiB.`)
  }
}

/** An HTTP status that is no success. `error` is the JSON-RPC error that came with it. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly status: number,
    readonly error: JsonObject | undefined,
  ) {
    super(message)
  }
}

export function isEventStream({ headers }: IncomingMessage): boolean {
  return /^\s*text\/event-stream/i.test(headers['content-type'] ?? '')
}

export async function bodyOf(response: IncomingMessage, most = LARGEST_MESSAGE): Promise<Buffer> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of response) {
    size += chunk.length
    if (size > most) throw new TooLarge(most)
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

/** Throws a `Refusal` unless the status is a success. */
export async function requireSuccess(response: IncomingMessage, endpoint: string): Promise<void> {
  const { statusCode: status = 0, headers } = response
  if (status >= 200 && status < 300) return
  const body = await bodyOf(response, LARGEST_REFUSAL).catch(() => Buffer.alloc(0))
  const json = JsonObject.from(body)
  const error = JsonObject.from(json?.raw('error'))
  const isJsonRpc = json?.string('jsonrpc') === '2.0' && error?.has('code') && error.string('message') !== undefined
  const said = error?.string('message') ?? json?.string('message') ?? body.toString('utf8', 0, QUOTED)
  const parts = [`${endpoint} answered with HTTP ${status}.`, said.replace(/\s+/g, ' ').trim()]
  const isAboutAccess = status === 401 || status === 403
  if (isAboutAccess) parts.push('Give a token that it accepts with --token or LINEGATE_TOKEN.')
  if (status < 400 && headers.location) parts.push(`To follow it, connect to ${headers.location}`)
  throw new Refusal(parts.filter(Boolean).join(' '), status, isJsonRpc && !isAboutAccess ? json : undefined)
}

/** The data of each message event. An event that a lost connection cut neither appears nor moves `position`. */
export async function* eventsOf(chunks: AsyncIterable<Buffer>, position: StreamPosition): AsyncGenerator<Buffer> {
  let event: { data: string[]; size: number; name?: string; id?: string } = { data: [], size: 0 }
  for await (const line of linesOf(chunks)) {
    const [head = '', field] = /^(?:\xef\xbb\xbf)?([^:]*):? ?/.exec(line) ?? []
    const value = line.slice(head.length)
    if (field === 'data') {
      event.data.push(value)
      event.size += line.length
      if (event.size > LARGEST_MESSAGE) throw new TooLarge(LARGEST_MESSAGE)
    } else if (field === 'event') event.name = value
    else if (field === 'id' && /^[\t -~\x80-\xff]*$/.test(value)) event.id = value
    else if (field === 'retry' && /^\d{1,9}$/.test(value)) position.retryMs = Number(value)
    else if (line === '') {
      const data = event.data.join('\n')
      if (event.id !== undefined) position.lastEventId = event.id
      if (/\S/.test(data) && (event.name || 'message') === 'message') yield Buffer.from(data, 'latin1')
      event = { data: [], size: 0 }
    }
  }
}

/** One character stands for one byte. A line ends in CRLF, LF or CR. */
async function* linesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let unfinished = ''
  let isAfterCr = false
  for await (const chunk of chunks) {
    const text: string = chunk.toString('latin1')
    const lines = (isAfterCr && text.startsWith('\n') ? text.slice(1) : text).split(/\r\n?|\n/)
    isAfterCr = text.endsWith('\r')
    lines[0] = unfinished + lines[0]
    unfinished = lines.pop() as string
    if (unfinished.length > LARGEST_MESSAGE) throw new TooLarge(LARGEST_MESSAGE)
    yield* lines
  }
}
