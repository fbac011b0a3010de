import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Grant } from '../../src/gateway/access.js'
import type { OpenStream } from '../../src/gateway/open-streams.js'
import { backlogOf } from '../../src/os/socket.js'
import type { Ending, Sink } from '../../src/output/sink.js'
import type { Session } from '../../src/process/process.js'

export const EVENT_STREAM = 'text/event-stream'

const STREAM_HEADERS = {
  'cache-control': 'no-store, no-transform',
  'x-content-type-options': 'nosniff',
  // Asks nginx not to buffer.
  'x-accel-buffering': 'no',
}

/** Takes the response over from Fastify, and gives it a stream's headers. */
export function beginStream(reply: FastifyReply, contentType: string): ServerResponse {
  // Hijacking would lose the headers that hooks have set, CORS among them.
  // There is no `Connection: close`: with it, Node's fetch takes a stream that was cut off for one that ended.
  const headers = { ...reply.getHeaders(), ...STREAM_HEADERS, 'content-type': contentType }
  reply.hijack()
  return reply.raw.writeHead(200, headers as OutgoingHttpHeaders)
}

/** A live HTTP response: SSE, NDJSON or plain lines. */
export class HttpStream implements Sink, OpenStream {
  readonly grant: Grant
  private readonly response: ServerResponse
  private done: ((taken: boolean) => void) | undefined

  constructor(
    { grant, server, raw }: FastifyRequest,
    reply: FastifyReply,
    private readonly session: Session,
    private readonly contentType: string,
  ) {
    this.grant = grant
    this.response = beginStream(reply, contentType)
    this.response.flushHeaders()
    raw.socket.setKeepAlive?.(true, server.gateway.config.server.ping)
    this.response.on('close', () => {
      server.streams.delete(this)
      session.close()
      // Node drops the callback of a write to a socket that is already destroyed.
      this.written(false)
    })
    server.streams.add(this)
  }

  write(chunks: Buffer[], done: (taken: boolean) => void): void {
    const { response } = this
    this.done = done
    for (const chunk of chunks.slice(0, -1)) response.write(chunk)
    response.write(chunks.at(-1), (error) => this.written(!error && !response.socket?.destroyed))
  }

  backlog(): number {
    return this.response.socket ? backlogOf(this.response.socket) : 0
  }

  /** HTTP has no close code. A missing final chunk is how it says that the stream did not end well. */
  end(ending: Ending): void {
    if (ending === 'exited' || ending === 'shutdown' || ending === 'removed') this.response.end()
    else this.cut()
  }

  /** A comment keeps proxies from closing a quiet stream. */
  ping(): void {
    const { response } = this
    if (this.contentType === EVENT_STREAM && response.writableLength === 0 && !response.writableEnded)
      response.write(':\n\n')
  }

  cut(): void {
    this.response.destroy()
    this.session.close()
  }

  private written(taken: boolean): void {
    const { done } = this
    this.done = undefined
    done?.(taken)
  }
}
