import { setTimeout as pause } from 'node:timers/promises'
import { type ErrorCode, GatewayError } from '../../core/errors.js'
import { encodeFrame } from '../../lines/frames.js'
import { NO_BYTES } from '../../util/bytes.js'
import type { Directory } from '../directory/directory.js'
import { LEASE_MS } from '../directory/leases.js'
import { ANSWER_MS } from '../nats/dial.js'
import { FORMAT } from '../nats/names.js'
import { Callee, Caller, type GiveUpAfter, type Handlers, type Listener, type Result } from './calls.js'
import { Channel, type Header } from './channel.js'
import { replayListenerOf } from './idempotency.js'
import type { Method, Methods } from './methods.js'

export interface PacketHead extends Header {
  format: number
  /** Which end sent it. */
  end: 'caller' | 'callee'
  /** Rises with each link that the caller makes, so that nothing of an abandoned one is ever acted on. */
  link: number
  reset?: true
}

export interface PeerGatewayHost {
  readonly directory: Directory
  readonly handlers: Handlers
  holdTime(): number
  /** It may have become reachable, or ceased to be. */
  changed(peer: PeerGateway): void
}

/** A link takes no more while it holds this much. */
const MOST_BYTES = 64 * 1024 * 1024
/** Envelopes and frames stay open until a child reads them. They have bounds of their own, or it could fill this. */
const MOST_QUESTIONS = 100_000
/** After an outage, the others need a moment to connect again. */
export const REJOIN_MS = 2000
/** The far gateway knows why a request has timed out, so it has this long to say so first. */
export const EXPLAIN_MS = 1000

let lastLink = 0

const isRequest = (method: Method): boolean => method === 'request' || method === 'ask'

/** Another gateway: the link that carries this one's calls to it, and the link that carries its calls here. */
export class PeerGateway {
  private caller: Caller | undefined
  private callee: Callee | undefined
  private readonly links = { caller: 0, callee: 0 }
  /** NATS has said that it is not connected. */
  private isOffNats = false
  private isPinging = false
  private questions = 0

  constructor(
    readonly id: string,
    private readonly host: PeerGatewayHost,
  ) {}

  /** Why it cannot be reached now, if it cannot. */
  get absence(): string | undefined {
    const { connection, leases, table } = this.host.directory
    if (!connection.isUp) return 'this gateway has no connection to NATS'
    if (leases.isAlive(this.id) && !this.isOffNats) return undefined
    const node = table.rows.lease.get(this.id)?.record?.node
    return `the gateway ${node ? `"${node}"` : 'that had it'} ${this.hasLeft ? 'has stopped' : 'is gone or cut off'}`
  }

  /** It is absent, and no outage of NATS that may soon be over explains that. */
  get isGone(): boolean {
    const { connection } = this.host.directory
    return this.absence !== undefined && connection.steadyFor > (connection.isUp ? REJOIN_MS : this.host.holdTime())
  }

  /** It is gone, and its lease has ended too. */
  get isDead(): boolean {
    return this.isGone && !this.host.directory.leases.isAlive(this.id)
  }

  /** It has stopped cleanly. */
  get hasLeft(): boolean {
    return this.host.directory.table.rows.lease.get(this.id)?.record?.state === 'left'
  }

  get hasRoom(): boolean {
    return !this.caller || (this.caller.channel.bytes < MOST_BYTES && this.questions < MOST_QUESTIONS)
  }

  /** All that was sent either way has arrived. */
  get isFlushed(): boolean {
    return !this.caller?.channel.bytes && !this.callee?.channel.bytes
  }

  get isLinked(): boolean {
    return Boolean(this.caller ?? this.callee)
  }

  get bufferedBytes(): number {
    return (this.caller?.channel.bytes ?? 0) + (this.callee?.channel.bytes ?? 0)
  }

  /** Calls reach the far gateway in the order of these. The caller has looked at `hasRoom`, or has a window. */
  call<M extends Method>(
    method: M,
    args: Methods[M]['args'],
    body: Buffer | undefined,
    listener: Listener<M>,
  ): () => void {
    if (!this.caller) this.links.caller = ++lastLink
    this.caller ??= new Caller(this.newChannel('caller', this.links.caller))
    return this.caller.call(method, args, body, listener)
  }

  /** For what changes something. It waits out a short outage first, so that a refusal means that nothing was sent. */
  async ask<M extends Method>(
    method: M,
    args: Methods[M]['args'],
    body?: Buffer,
    cancel?: AbortSignal,
  ): Promise<Result<M>> {
    const { timeout, awaitFor } = args as { timeout?: number; awaitFor?: number }
    const deadline = performance.now() + (timeout ?? awaitFor ?? Number.POSITIVE_INFINITY)
    while (this.absence && !this.isGone && !cancel?.aborted && performance.now() < deadline) await pause(50)
    const limit = deadline - performance.now() + (isRequest(method) ? EXPLAIN_MS : ANSWER_MS)
    return this.once(method, args, body, 'alive', limit, cancel)
  }

  /** For what changes nothing. Undefined as soon as it is plain that the gateway will not answer. */
  async look<M extends Method>(
    method: M,
    args: Methods[M]['args'],
    wait = 0,
    cancel?: AbortSignal,
  ): Promise<Result<M> | undefined> {
    try {
      return await this.once(method, args, undefined, 'connected', wait + ANSWER_MS, cancel)
    } catch (error) {
      if (error instanceof GatewayError && error.code === 'unreachable') return undefined
      throw error
    }
  }

  /** Throws unless a call could be sent now. */
  admit(): void {
    if (this.absence) throw new GatewayError('unreachable', `Not sent: ${this.absence}. Try again once it is back.`)
    if (!this.hasRoom) throw new GatewayError('queue_full', 'Too much is on its way to that gateway. Retry later.')
  }

  receive(head: PacketHead, bytes: Buffer): void {
    this.setOffNats(false)
    const own = head.end === 'caller' ? 'callee' : 'caller'
    if (own === 'callee' && head.link > this.links.callee && head.ack === 0 && !head.reset) {
      this.drop('callee')
      this.links.callee = head.link
      const { handlers, directory } = this.host
      this.callee = new Callee(this.newChannel(own, head.link), this.id, handlers, directory.connection.logger)
    }
    const end = head.link === this.links[own] ? this[own] : undefined
    if (end && head.reset) this.drop(own)
    else if (end) for (const frame of end.channel.receive(head, bytes)) end.take(frame)
    else if (!head.reset) this.transmit({ end: own, link: head.link, seq: 0, ack: 0, reset: true }, NO_BYTES)
  }

  setOffNats(isOff: boolean): void {
    if (isOff === this.isOffNats) return
    this.isOffNats = isOff
    this.changed()
  }

  /** This gateway's connection, or the other's connection or lease, has come or gone. */
  changed(): void {
    if (!this.absence) for (const end of [this.caller, this.callee]) end?.channel.resend()
    else
      this.caller?.fail(
        this.host.directory.leases.isAlive(this.id) ? ['connected'] : ['connected', 'alive'],
        this.lost(),
      )
    this.host.changed(this)
  }

  tick(): void {
    const { directory } = this.host
    // Longer than any outage that messages are promised to cross, with time to connect again.
    const giveUpAfter = Math.max(this.host.holdTime(), LEASE_MS) + ANSWER_MS
    for (const own of ['caller', 'callee'] as const) {
      const channel = this[own]?.channel
      if (channel && (channel.silentFor > giveUpAfter || this.hasLeft)) this.drop(own)
      else channel?.tick()
    }
    if (!this.isOffNats || this.isPinging || !directory.leases.isAlive(this.id)) return
    this.isPinging = true
    void directory.ping(this.id).then((answer) => {
      this.isPinging = false
      if (answer === 'here') this.setOffNats(false)
    })
  }

  close(): void {
    this.drop('caller')
    this.drop('callee')
  }

  private once<M extends Method>(
    method: M,
    args: Methods[M]['args'],
    body: Buffer | undefined,
    giveUpAfter: GiveUpAfter,
    limit: number,
    cancel?: AbortSignal,
  ): Promise<Result<M>> {
    let timer: NodeJS.Timeout | undefined
    let cancelled: (() => void) | undefined
    this.questions++
    return new Promise<Result<M>>((done, failed) => {
      const gaveUp = (): GatewayError => new GatewayError('unreachable', 'The caller gave up.')
      if (cancel?.aborted) throw gaveUp()
      // A look is small and soon given up, so a full link does not refuse it.
      if (giveUpAfter !== 'connected' || this.absence) this.admit()
      const giveUp = this.call(method, args, body, { giveUpAfter, done, failed, progress: replayListenerOf(args) })
      const fail = (error: GatewayError): void => {
        giveUp()
        failed(error)
      }
      cancelled = () => fail(gaveUp())
      cancel?.addEventListener('abort', cancelled)
      const code = isRequest(method) ? 'timeout' : 'unreachable'
      if (Number.isFinite(limit)) timer = setTimeout(() => fail(this.lost('its gateway is silent', code)), limit)
    }).finally(() => {
      this.questions--
      clearTimeout(timer)
      if (cancelled) cancel?.removeEventListener('abort', cancelled)
    })
  }

  private drop(own: 'caller' | 'callee'): void {
    const end = this[own]
    this[own] = undefined
    if (end instanceof Caller) end.fail(['connected', 'alive', 'linked'], this.lost())
    else end?.close()
  }

  private lost(otherwise = 'the link between the two gateways broke', code: ErrorCode = 'unreachable'): GatewayError {
    const cause = this.absence ?? otherwise
    return new GatewayError(code, `No answer came: ${cause}. What was sent may or may not have arrived.`)
  }

  private newChannel(end: 'caller' | 'callee', link: number): Channel {
    const { connection } = this.host.directory
    const channel: Channel = new Channel({
      get largestPayload(): number {
        return connection.largestPayload
      },
      transmit: ({ seq, ack }, bytes) => {
        if (this[end]?.channel === channel) this.transmit({ end, link, seq, ack }, bytes)
      },
    })
    return channel
  }

  private transmit(head: Omit<PacketHead, 'format'>, bytes: Buffer): void {
    const { connection, id } = this.host.directory
    const packet = Buffer.concat(encodeFrame({ format: FORMAT, ...head }, bytes))
    // If nobody listens, NATS says so on the reply subject.
    connection.publish(connection.names.link(this.id, id), packet, connection.names.link(id, this.id))
  }
}
