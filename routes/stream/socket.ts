import type { Socket } from 'node:net'
import type { WebSocket } from '@fastify/websocket'
import type { FastifyRequest } from 'fastify'
import type { Grant } from '../../src/gateway/access.js'
import type { OpenStream } from '../../src/gateway/open-streams.js'
import { backlogOf, writeAtOnce } from '../../src/os/socket.js'

const MISSED_PINGS = 2
const PROBE_MS = 1000
/** A longer close reason makes ws throw. */
const REASON_BYTES = 123

/** A client's WebSocket. ws does the handshake, reading, pings and closing; whole frames go straight to the socket. */
export abstract class ClientSocket implements OpenStream {
  readonly grant: Grant
  private readonly socket: Socket
  private pauses = 0
  private probes: NodeJS.Timeout | undefined
  private missedPings = 0
  private pongWanted: Buffer | undefined
  private pongUnderWay = false

  constructor(
    protected readonly ws: WebSocket,
    { grant, raw, server }: FastifyRequest,
  ) {
    const { maxMessage } = server.gateway.config.server
    this.grant = grant
    this.socket = raw.socket
    ws.on('message', (frame: Buffer) => {
      this.missedPings = 0
      // ws checks this itself, unless an embedding app has configured it.
      if (frame.length > maxMessage) this.close(1009, 'The message is over server.maxMessage.')
      else if (grant.survives(server.gateway.config)) this.receive(frame)
    })
    ws.on('pong', () => {
      this.missedPings = 0
    })
    ws.on('ping', (data) => this.answerPing(data))
    ws.on('close', () => {
      clearInterval(this.probes)
      server.streams.delete(this)
      this.closed()
    })
    server.streams.add(this)
  }

  protected abstract receive(frame: Buffer): void
  /** Called as soon as nothing more can be sent, and perhaps again when the socket is gone. */
  protected abstract closed(): void

  write(chunks: Buffer[], done: (taken: boolean) => void): void {
    const { socket, ws } = this
    // Nothing may follow a close frame.
    if (ws.readyState !== ws.OPEN) {
      process.nextTick(done, false)
      return
    }
    const last = chunks.length - 1
    const final = chunks[last] as Buffer
    const taken = last === 0 ? writeAtOnce(socket, final) : 0
    if (taken === final.length) {
      process.nextTick(done, true)
      return
    }
    // A write that was cut short by the socket's destruction reports no error.
    const written = (error?: Error | null): void => done(!error && !socket.destroyed)
    if (last > 0) socket.cork()
    for (let index = 0; index < last; index++) socket.write(chunks[index] as Buffer)
    socket.write(taken > 0 ? final.subarray(taken) : final, written)
    if (last > 0) socket.uncork()
  }

  backlog(): number {
    return backlogOf(this.socket)
  }

  /** While the gateway is not reading, it could not hear a pong. */
  ping(): void {
    if (this.pauses > 0) this.missedPings = 0
    else if (this.missedPings++ < MISSED_PINGS) this.ws.ping()
    else this.ws.terminate()
  }

  cut(why: 'revoked' | 'shutdown'): void {
    if (why === 'shutdown') this.ws.terminate()
    else this.close(1008, 'The token is no longer valid.')
  }

  /** Stops reading until the returned function is called. */
  protected pause(): () => void {
    if (this.pauses++ === 0) {
      this.ws.pause()
      if (!this.socket.destroyed) this.probes = setInterval(() => this.probe(), PROBE_MS).unref()
    }
    return () => {
      if (--this.pauses > 0) return
      clearInterval(this.probes)
      this.ws.resume()
    }
  }

  /**
   * The end of a connection waits behind its unread data, so only a write can find that the peer is gone. A pong that
   * no ping asked for needs no answer (RFC 6455, 5.5.3), and a write that is already under way does as well.
   */
  private probe(): void {
    if (this.socket.writableLength === 0) this.ws.pong()
  }

  protected close(code: number, reason: string): void {
    const fitting = Buffer.from(reason).toString('utf8', 0, REASON_BYTES - 2)
    this.ws.close(code, fitting)
    // The peer's answering close frame has to be read.
    this.ws.resume()
    queueMicrotask(() => this.closed())
  }

  /** Only the newest ping is owed an answer, so a peer that pings and never reads cannot fill memory with pongs. */
  private answerPing(data: Buffer | undefined): void {
    this.pongWanted = this.pongUnderWay ? data : undefined
    if (this.pongUnderWay || !data) return
    this.pongUnderWay = true
    this.ws.pong(data, false, () => {
      this.pongUnderWay = false
      this.answerPing(this.pongWanted)
    })
  }
}

/** Covers a handshake that fails, after which no handler runs. Calling the result takes it back. */
export function releaseOnClose(socket: Socket, release: () => void): () => void {
  // After the other listeners, so that ws first hands over the frames that it had already read.
  const afterOthers = (): void => void setImmediate(release)
  if (socket.destroyed) afterOthers()
  else socket.once('close', afterOthers)
  return () => socket.off('close', afterOthers)
}
