import type { McpCounts } from '../../core/wire.js'
import { NO_BYTES, ownCopy } from '../../util/bytes.js'
import { Fifo } from '../../util/fifo.js'
import type { McpResponse } from './transport.js'

/** Roughly what an event takes besides its bytes. */
const EVENT_OVERHEAD = 256

/** One stream of a session, which outlives its connections. Its events are numbered from 1. */
export interface EventStream {
  readonly number: number
  response: McpResponse | undefined
  /** How many it has had. */
  connections: number
  last: number
  written: number
  evicted: number
  isOver: boolean
}

export interface EventLogHost {
  /** In bytes. */
  readonly limit: number
  readonly counts: McpCounts
  /** Whether the client knows what to do with an event that has an id and no data. */
  readonly takesPriming: boolean
  connected(response: McpResponse, onClose: () => void): void
  disconnected(response: McpResponse): void
}

/** The newest events of all the streams of one session, kept so that a client can resume any of them. */
export class EventLog {
  private readonly streams = new Map<number, EventStream>()
  private readonly events = new Fifo<{ stream: EventStream; index: number; data: Buffer }>()
  private lastStream = 0
  private bytes = 0

  constructor(private readonly host: EventLogHost) {}

  create(): EventStream {
    const stream = {
      number: ++this.lastStream,
      response: undefined,
      connections: 0,
      last: 0,
      written: 0,
      evicted: 0,
      isOver: false,
    }
    this.streams.set(stream.number, stream)
    return stream
  }

  /** The stream and the place that a `Last-Event-ID` names, if all that came after it is still here. */
  find(eventId: string): { stream: EventStream; after: number } | undefined {
    const [, number, index] = /^(\d{1,15})-(\d{1,15})(?:-\d+)?$/.exec(eventId) ?? []
    const stream = this.streams.get(Number(number))
    const after = Number(index)
    return stream && after >= stream.evicted && after <= stream.last ? { stream, after } : undefined
  }

  /** A newer connection takes the place of an older, which may be dead without anyone knowing. */
  attach(stream: EventStream, response: McpResponse, after = stream.written): void {
    this.detach(stream)
    stream.response = response
    this.host.connected(response, () => {
      stream.response = undefined
    })
    response.beginStream()
    const id = `${stream.number}-${Math.max(after, stream.evicted)}-${++stream.connections}`
    if (this.host.takesPriming) response.event(NO_BYTES, { id })
    for (const event of after < stream.last ? this.events : []) {
      if (event.stream === stream && event.index > after) this.write(stream, event.index, event.data)
    }
    if (stream.isOver) this.detach(stream)
  }

  add(stream: EventStream, json: Buffer): void {
    // A slice would keep a whole read alive.
    const data = ownCopy([json])
    this.write(stream, ++stream.last, data)
    this.keep(stream, data)
  }

  finish(stream: EventStream): void {
    stream.isOver = true
    this.detach(stream)
    // That of a cancelled call is remembered for as long as an event would be.
    if (stream.last === 0) this.keep(stream, NO_BYTES)
    else if (stream.evicted === stream.last) this.streams.delete(stream.number)
  }

  close(): void {
    for (const stream of this.streams.values()) this.finish(stream)
    while (this.events.length > 0) this.evictOldest()
  }

  private keep(stream: EventStream, data: Buffer): void {
    this.events.push({ stream, index: stream.last, data })
    this.bytes += data.length + EVENT_OVERHEAD
    while (this.bytes > this.host.limit && this.events.length > 1) this.evictOldest()
  }

  private write(stream: EventStream, index: number, data: Buffer): void {
    stream.response?.event(data, { id: `${stream.number}-${index}` })
    if (stream.response) stream.written = Math.max(stream.written, index)
  }

  private detach(stream: EventStream): void {
    const { response } = stream
    stream.response = undefined
    response?.end()
    if (response) this.host.disconnected(response)
  }

  private evictOldest(): void {
    const { stream, index, data } = this.events.shift() as { stream: EventStream; index: number; data: Buffer }
    this.bytes -= data.length + EVENT_OVERHEAD
    stream.evicted = index
    if (index > stream.written) this.host.counts.dropped.undelivered++
    if (stream.isOver && index === stream.last) this.streams.delete(stream.number)
  }
}
