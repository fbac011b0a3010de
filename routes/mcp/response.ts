import type { ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'
import { GatewayError } from '../../src/core/errors.js'
import type { Grant } from '../../src/gateway/access.js'
import type { OpenStream } from '../../src/gateway/open-streams.js'
import { CR, LF } from '../../src/lines/codec.js'
import { backlogOf } from '../../src/os/socket.js'
import { errorResponse } from '../../src/protocols/jsonrpc-messages.js'
import { ERROR } from '../../src/protocols/mcp/messages.js'
import type { McpResponse } from '../../src/protocols/mcp/transport.js'
import { beginStream, EVENT_STREAM } from '../stream/http.js'

/** A client with so much untaken holds its own child up. On a shared child it is cut off at the larger amount. */
const BEHIND_BYTES = { pause: 1024 * 1024, cut: 32 * 1024 * 1024 }
/** It is cut off too if it takes nothing for so long while it is behind. */
const STALL_MS = 10_000
const REVOKED = 'A reload has taken away what this token allowed. Send the request again with a valid token.'

/** An MCP answer on Fastify's reply. */
export class HttpMcpResponse implements McpResponse, OpenStream {
  readonly grant: Grant
  onClose: (() => void) | undefined
  onPressure: ((isBehind: boolean) => void) | undefined
  requestId: string | undefined
  private stream: ServerResponse | undefined
  private stallCheck: NodeJS.Timeout | undefined
  private isOver = false

  constructor(private readonly reply: FastifyReply) {
    this.grant = reply.request.grant
    // Its body may have been on its way since before a reload.
    if (!this.grant.survives(reply.server.gateway.config)) throw new GatewayError('unauthorized', REVOKED)
    reply.server.streams.add(this)
    reply.raw.on('close', () => {
      clearInterval(this.stallCheck)
      reply.server.streams.delete(this)
      const wasOver = this.isOver || reply.raw.writableEnded
      this.isOver = true
      if (!wasOver) this.onClose?.()
    })
  }

  setSession(id: string): void {
    this.reply.header('mcp-session-id', id)
  }

  answer(status: number, json?: Buffer): void {
    if (this.isOver) return
    this.isOver = true
    if (json) this.reply.type('application/json')
    this.reply.code(status).send(json)
  }

  beginStream(): void {
    if (this.isOver) return
    this.stream = beginStream(this.reply, EVENT_STREAM)
    this.stream.flushHeaders()
  }

  event(data: Buffer, { id, name }: { id?: string; name?: string } = {}): void {
    const { stream } = this
    if (!stream || this.isOver) return
    if (stream.writableLength > BEHIND_BYTES.cut && !this.onPressure) {
      this.cut()
      return
    }
    const head = `${name ? `event: ${name}\n` : ''}${id ? `id: ${id}\n` : ''}data: `
    // Between JSON tokens a CR or LF is white space, but in an event it would end the line.
    const hasBreak = data.includes(CR) || data.includes(LF)
    const oneLine = hasBreak ? data.map((byte) => (byte === CR || byte === LF ? 0x20 : byte)) : data
    stream.write(Buffer.concat([Buffer.from(head), oneLine, Buffer.from('\n\n')]))
    if (stream.writableLength > BEHIND_BYTES.pause && !this.stallCheck) this.fallBehind(stream)
  }

  end(): void {
    if (!this.isOver) this.stream?.end()
    this.isOver = true
  }

  ping(): void {
    if (!this.isOver && this.stream?.writableLength === 0) this.stream.write(':\n\n')
  }

  cut(why?: 'revoked' | 'shutdown'): void {
    const { reply, stream, requestId } = this
    const isResumable = stream && requestId === undefined
    if (why !== 'revoked' || isResumable || stream?.writableLength) reply.raw.destroy()
    else if (!this.isOver && !reply.raw.writableEnded) this.refuse()
  }

  private refuse(): void {
    const refusal = errorResponse(this.requestId ?? 'null', ERROR.transport, REVOKED, { code: 'unauthorized' })
    if (this.stream) {
      this.event(refusal)
      this.end()
    } else {
      this.reply.header('www-authenticate', 'Bearer')
      this.answer(401, refusal)
    }
    this.onClose?.()
  }

  private fallBehind(stream: ServerResponse): void {
    const backlog = (): number => (stream.socket ? backlogOf(stream.socket) : 0)
    let before = backlog()
    this.stallCheck = setInterval(() => {
      if (backlog() === before) this.cut()
      before = backlog()
    }, STALL_MS)
    this.onPressure?.(true)
    stream.once('drain', () => {
      clearInterval(this.stallCheck)
      this.stallCheck = undefined
      this.onPressure?.(false)
    })
  }
}
