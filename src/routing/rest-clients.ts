import type { Exchange } from '../child/protocol.js'
import { NAME } from '../config/process-schema.js'
import { DURATION, SIZE } from '../config/units.js'
import { GatewayError, quote } from '../core/errors.js'
import { routedAccount } from '../core/ledger.js'
import type { RequestCounts, RunEnd } from '../core/wire.js'
import type { InputBatch } from '../input/batch.js'
import { droppedError, stillPendingError, unstoredError } from '../input/receipts.js'
import { OPEN_BRACE } from '../json/scanner.js'
import { JsonObject } from '../json/text.js'
import { joinLines, lineAt, type Messages, startOf } from '../lines/messages.js'
import { endedFirst, MOST_REQUESTS, tooManyRequests } from '../protocols/errors.js'
import { within } from '../util/deadline.js'
import type { AddressHints } from './address-hints.js'
import type { Delivery, DeliveryOptions, Failure, Relay, Watcher } from './delivery.js'
import { fromGateway, sizeFromGateway } from './envelope.js'
import type { Peer } from './peer.js'
import { EVERYONE, GATEWAY, type Mailbox, type Reach, type Sender } from './peer.js'
import type { RemoteRouter } from './remote.js'

/** A caller must not push the gateway's ids out of a child's 32-bit integer. */
const HIGHEST_PASSED_ID = 1e9
const SHORTEST_WITH_ID = '{"msg_id":1}'.length
/** Envelopes up to this size are made whoever owns the address, since an owner with the usual queue may yet come. */
const USUAL_QUEUE_BYTES = 32 * 1024 * 1024

interface OpenRequest {
  since: number
  timer: NodeJS.Timeout
  delivery?: Delivery
  handedTo?: { mailbox: Mailbox; batch: InputBatch }
  relayed?: Exchange
  isWithdrawn?: boolean
  resolve(body: Buffer): void
  reject(error: unknown): void
}

/** What HTTP callers need of the router. */
export interface RestRouter {
  readonly hints: AddressHints
  readonly remote: RemoteRouter | undefined
  mailboxOf(address: string): Mailbox | Relay | undefined
  everyone(): Pick<Peer, 'address' | 'process'>[]
  send(sender: Sender, dest: string, messages: Messages, options: DeliveryOptions): Delivery
}

/** Messages and requests from HTTP callers. They have no address of their own, so they speak as `gateway`. */
export class RestClients {
  private readonly sender: Sender = { address: GATEWAY, process: GATEWAY, account: routedAccount(), heldBytes: 0 }
  private readonly open = new Map<number, OpenRequest>()
  private lastId = 0

  constructor(private readonly router: RestRouter) {}

  /** Settles with the number of envelopes once they are accepted, or with `awaitFor` once they are read. */
  async send(address: string, bodies: Messages, reach: Reach, awaitFor?: number, onSent?: () => void): Promise<number> {
    const total = bodies.ends.length
    for (let index = 0; index < total; index++)
      if (bodies.bytes[startOf(bodies, index)] !== OPEN_BRACE) throw notAnObject()
    const everyone = address === EVERYONE && this.router.everyone().filter(({ process }) => reach.mayReach(process))
    const addresses = everyone ? everyone.map((peer) => peer.address) : [this.checked(address, reach)]
    if (total === 0) return 0
    this.checkSize(sizeFromGateway(address, bodies), addresses)
    for (let index = 0; index < total; index++) {
      const mayHaveId = (bodies.ends[index] as number) - startOf(bodies, index) > SHORTEST_WITH_ID
      if (mayHaveId) this.passOverIdOf(bodyObject(lineAt(bodies, index)))
    }
    const messages = fromGateway(address, bodies)
    const sending: Promise<void>[] = []
    for (const dest of addresses) {
      const { watcher, done } = watchSend(dest, total, awaitFor !== undefined, onSent)
      this.router.send(this.sender, dest, messages, { watcher, reach })
      sending.push(done)
    }
    // One recipient's refusal cannot undo a broadcast to the others; it is a dead letter and is left out of the count.
    const sent = everyone
      ? Promise.allSettled(sending).then((all) => all.filter(({ status }) => status === 'fulfilled').length)
      : Promise.all(sending).then(() => 1)
    const late = (): never => {
      throw stillPendingError(address)
    }
    return (
      total *
      (await (awaitFor === undefined || awaitFor === Number.POSITIVE_INFINITY ? sent : within(awaitFor, sent, late)))
    )
  }

  request(address: string, body: Buffer, reach: Reach, timeout: number): Exchange {
    this.checked(address, reach)
    if (this.open.size >= MOST_REQUESTS) throw tooManyRequests('replies from addresses')
    const stamped = bodyObject(body).with('msg_id', String(this.lastId + 1))
    const id = ++this.lastId
    let request: OpenRequest
    const reply = new Promise<Buffer>((resolve, reject) => {
      const timer = setTimeout(() => {
        request.handedTo?.mailbox.ledger?.requestTimedOut(timeout)
        const hint = request.handedTo || this.router.mailboxOf(address) ? '' : this.router.hints.about(address, reach)
        this.fail(id, noReply(address, timeout, request, hint))
      }, timeout)
      request = { since: performance.now(), timer, resolve, reject }
      const watcher = {
        handedOver: (place: OpenRequest['handedTo']): void => {
          request.handedTo = place
        },
        relayed: (relay: Relay): void => {
          clearTimeout(timer)
          request.relayed = relay.ask(body, Math.max(1, Math.round(timeout - (performance.now() - request.since))))
          void request.relayed.reply
            .then((answer) => resolve(answer as Buffer), reject)
            .then(() => this.open.delete(id))
        },
        delivered: (): void => {},
        failed: (failure: Failure): void => this.fail(id, request.handedTo ? endedFirst(address) : refusal(failure)),
      }
      this.open.set(id, request)
      request.delivery = this.router.send(this.sender, address, fromGateway(address, joinLines([stamped])), {
        watcher,
        reach,
        once: true,
      })
    })
    const mayHaveArrived = (): boolean => Boolean(request.relayed ?? (request.handedTo && !request.isWithdrawn))
    return { reply, abandon: () => this.close(id), mayHaveArrived }
  }

  requestsTo(mailbox: Mailbox): RequestCounts {
    const counts = { waiting: 0, open: 0 }
    for (const { handedTo } of this.open.values()) {
      if (handedTo?.mailbox === mailbox) counts[handedTo.batch.pending > 0 ? 'waiting' : 'open']++
    }
    return counts
  }

  /** Returns whether `replier` had been given a request with this id. */
  takeReply(replier: Mailbox, id: number, body: Buffer): boolean {
    const request = this.open.get(id)
    if (request?.handedTo?.mailbox !== replier) return false
    replier.ledger?.requests.observe(performance.now() - request.since)
    request.resolve(body)
    clearTimeout(request.timer)
    return this.open.delete(id)
  }

  /** A run or a socket has ended, and the requests that it had taken will get no reply. */
  ownerEnded(mailbox: Mailbox, name: string, end?: RunEnd): void {
    for (const [id, { handedTo }] of this.open) {
      if (handedTo?.mailbox === mailbox && !handedTo.batch.queued) this.fail(id, endedFirst(name, end))
    }
  }

  /** Refuses envelopes that no recipient could take, before the memory is spent on them. */
  private checkSize(size: number, addresses: string[]): void {
    if (size <= USUAL_QUEUE_BYTES || addresses.some((one) => size <= (this.router.mailboxOf(one)?.capacity ?? 0)))
      return
    const detail = `in their envelopes the messages take ${size} bytes, more than ${SIZE.format(USUAL_QUEUE_BYTES)} and than the recipient's queue`
    throw refusal({ reason: 'queue_full', detail, isTooLarge: true })
  }

  /** A plain message comes from `gateway` too, so its reply would be taken for that of a request with the same id. */
  private passOverIdOf(body: JsonObject): void {
    const id = Number(body.token('msg_id'))
    if (Number.isInteger(id) && id > this.lastId && id <= HIGHEST_PASSED_ID) this.lastId = id
  }

  private fail(id: number, error: GatewayError): void {
    const request = this.open.get(id)
    // In this order, whoever hears of the failure can tell whether the request was withdrawn.
    this.close(id)
    request?.reject(error)
  }

  private close(id: number): void {
    const request = this.open.get(id)
    if (!request) return
    this.open.delete(id)
    clearTimeout(request.timer)
    // Deferred, since a failure that is being reported now must still become a dead letter.
    queueMicrotask(() => {
      if (request.delivery) request.delivery.cancelled = true
      request.relayed?.abandon()
      request.isWithdrawn = request.handedTo?.mailbox.withdraw(request.handedTo.batch)
    })
  }

  /** Throws unless this caller may send to the address. */
  checked(address: string, reach: Reach): string {
    if (address === GATEWAY || !NAME.pattern.test(address)) {
      throw new GatewayError('bad_request', `${quote(address)} cannot be sent to here. Name one address: ${NAME.rule}.`)
    }
    const owner = this.router.mailboxOf(address)
    if (owner && !reach.mayReach(owner.process)) {
      throw new GatewayError('forbidden', `This token does not reach the owner of "${address}". Use one that lists it.`)
    }
    if (!owner || !('forward' in owner) || !owner.isGone) return address
    throw refusal({ reason: 'exited', unreachable: true, detail: `"${address}" is unreachable: ${owner.absence}` })
  }
}

/** `done` settles once the envelopes are accepted, which with storage means on disk, or if `isAwaited` once they are read. */
function watchSend(
  dest: string,
  total: number,
  isAwaited: boolean,
  onSent: (() => void) | undefined,
): { watcher: Watcher; done: Promise<void> } {
  let watcher!: Watcher
  const done = new Promise<void>((resolve, reject) => {
    let read: number | undefined
    watcher = {
      handedOver(place): void {
        read = 0
        onSent?.()
        if (!isAwaited) resolve(place?.mailbox.saved?.())
      },
      delivered(count): void {
        read = (read ?? 0) + count
        if (read === total) resolve()
      },
      failed(failure): void {
        if (failure.mayHaveArrived) onSent?.()
        const isRefused = failure.unreachable || failure.isUnstored
        reject(read === undefined || isRefused ? refusal(failure) : droppedError(dest, total, read, failure.reason))
      },
      postponed: () => reject(stillPendingError(dest)),
    }
  })
  return { watcher, done }
}

function bodyObject(body: Buffer): JsonObject {
  const object = JsonObject.from(body)
  if (object) return object
  throw notAnObject()
}

function notAnObject(): GatewayError {
  return new GatewayError('bad_request', 'The body of an envelope is a JSON object. Send one, such as {"type":"ping"}.')
}

function refusal({ reason, detail, isTooLarge, isUnstored, unreachable, mayHaveArrived }: Failure): GatewayError {
  if (isUnstored) return unstoredError()
  if (isTooLarge) return new GatewayError('too_large', `Not sent: ${detail}. Send less, or raise its stdin.queue.`)
  if (unreachable) {
    const fate = mayHaveArrived ? 'It may or may not have arrived' : 'Not sent'
    return new GatewayError('unreachable', `${fate}: ${detail}. Try again once it is back.`)
  }
  if (reason === 'queue_full') return new GatewayError('queue_full', `Not sent: ${detail}. Retry later, or send less.`)
  if (reason === 'exited') return new GatewayError('not_running', `Not sent: ${detail}. Start it and try again.`)
  return new GatewayError('unknown_address', `Not sent: ${detail}. GET /v1/addresses lists those that have an owner.`)
}

function noReply(address: string, timeout: number, { handedTo }: OpenRequest, hint: string): GatewayError {
  const cause = !handedTo
    ? `it was still waiting for the address, or for room there, and was never sent${hint}`
    : handedTo.batch.pending > 0
      ? 'its owner has not read it'
      : 'its owner read it. A reply goes to "gateway" with in_reply_to; if the child buffers its output, use --tty'
  return new GatewayError('timeout', `No reply from "${address}" within ${DURATION.format(timeout)}: ${cause}.`)
}
