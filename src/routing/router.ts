import { NAME } from '../config/process-schema.js'
import { quote } from '../errors.js'
import { OPEN_BRACE } from '../json/scanner.js'
import { JsonObject } from '../json/text.js'
import { type Account, routedAccount } from '../ledger.js'
import { joinLines, lineAt, type Messages, sliceMessages, startOf } from '../lines/messages.js'
import type { Logger } from '../logger.js'
import type { DeadLetterReason } from '../wire.js'
import { AddressBook } from './address-book.js'
import { DeadLetters } from './dead-letters.js'
import { EnvelopeScanner, errorBody, fromGateway } from './envelope.js'
import { answerAsGateway } from './gateway-address.js'
import { EVERYONE, GATEWAY, type Peer, type Sender } from './peer.js'
import { Post } from './post.js'
import { RestClients } from './rest-clients.js'
import { type Failure, type OnFailure, Shipment, type ShipmentOptions } from './shipment.js'

export interface RouterHost {
  readonly logger: Logger
  holdTime(): number
  /** The processes that take part in the `init` exchange. */
  initGroup(): string[]
  requestShutdown(exitCode: number, cause: string): void
}

/** Reads envelopes and sends each where it is addressed. */
export class Router {
  readonly post: Post
  readonly book: AddressBook
  readonly deadLetters: DeadLetters
  readonly rest = new RestClients(this)
  private readonly scanner = new EnvelopeScanner()
  private readonly self: Sender = { address: GATEWAY, process: GATEWAY, account: routedAccount(), heldBytes: 0 }

  constructor(readonly host: RouterHost) {
    this.post = new Post(
      (address) => this.book.ownerOf(address),
      () => host.holdTime(),
    )
    // Deferred, so that the answer to a registration arrives before what was waiting for the address.
    this.book = new AddressBook((address) => queueMicrotask(() => this.post.retry(address)))
    this.deadLetters = new DeadLetters(host.logger)
  }

  /** Takes a peer's lines. Neighbours with the same `src` and `dest` travel on as one slice, never parsed or copied. */
  route(sender: Peer, lines: Messages): void {
    const { scanner } = this
    const { bytes, ends } = lines
    for (let first = 0; first < ends.length; ) {
      let next = first + 1
      if (bytes[startOf(lines, first)] === OPEN_BRACE) {
        const fault = scanner.scan(bytes, startOf(lines, first), (ends[first] as number) - 1)
        if (fault) {
          this.refuse(sender, sliceMessages(lines, first, next), {
            reason: 'malformed',
            detail: `not an envelope: ${fault}`,
          })
        } else {
          const [src, dest] = [scanner.text(scanner.src), scanner.text(scanner.dest)]
          next = this.endOfRun(lines, next)
          this.forward(sender, src, dest, sliceMessages(lines, first, next))
        }
      }
      first = next
    }
  }

  send(sender: Sender, dest: string, messages: Messages, options: ShipmentOptions): Shipment {
    const shipment = new Shipment(sender, dest, messages, options, this.bury)
    this.post.dispatch(shipment)
    return shipment
  }

  /** Turns envelopes into dead letters at once. */
  refuse(sender: Sender, messages: Messages, failure: Failure): void {
    new Shipment(sender, '', messages, {}, this.bury).fail(messages, failure)
  }

  /** Sends a peer a body from the gateway, at `src` if it still owns that address. */
  answer(peer: Sender, src: string | undefined, body: Buffer): void {
    const dest = [src, peer.address].find((address) => address && (this.book.ownerOf(address) as Sender) === peer)
    if (dest) this.send(this.self, dest, fromGateway(dest, [body]), { once: true, isAnswer: true })
  }

  /** The addresses of the routed processes, for a broadcast. */
  everyone(): Peer[] {
    return [...this.book.peers].filter(({ process }) => process !== GATEWAY)
  }

  /** Counts an account's envelopes in every hold and every queue. */
  pendingOf(account: Account<DeadLetterReason>): number {
    const queues = [...this.book.peers].map((peer) => peer.undelivered())
    let pending = 0
    for (const parcels of queues) {
      for (const parcel of parcels) {
        const { receipt } = parcel.handling
        if (receipt instanceof Shipment && receipt.sender.account === account) pending += parcel.pending
      }
    }
    for (const { sender, messages } of this.post.held()) if (sender.account === account) pending += messages.ends.length
    return pending
  }

  /** The first line from `from` on that is not an envelope with the `src` and `dest` of the one just scanned. */
  private endOfRun(lines: Messages, from: number): number {
    const { scanner } = this
    const { bytes, ends } = lines
    const [src, dest] = [scanner.token(scanner.src), scanner.token(scanner.dest)]
    let index = from
    for (; index < ends.length; index++) {
      const start = ends[index - 1] as number
      if (bytes[start] !== OPEN_BRACE || scanner.scan(bytes, start, (ends[index] as number) - 1)) break
      if (!scanner.matches(scanner.src, src) || !scanner.matches(scanner.dest, dest)) break
    }
    return index
  }

  private forward(sender: Peer, src: string, dest: string, written: Messages): void {
    if (dest === GATEWAY) {
      // One by one, since each may change which addresses the sender owns.
      for (let index = 0; index < written.ends.length; index++) {
        const one = sliceMessages(written, index, index + 1)
        if (this.owns(sender, src, one)) answerAsGateway(this, sender, one)
      }
    } else if (dest !== EVERYONE && !NAME.pattern.test(dest)) {
      this.refuse(sender, written, { reason: 'malformed', detail: `the dest ${quote(dest)} is not ${NAME.rule}` })
    } else if (this.owns(sender, src, written)) {
      const messages = src ? written : withSrc(written, sender.address)
      const others =
        dest === EVERYONE ? this.everyone().filter((peer) => peer !== sender && sender.mayReach(peer.process)) : []
      const addresses = dest === EVERYONE ? others.map(({ address }) => address) : [dest]
      for (const address of addresses) this.send(sender, address, messages, { reach: sender })
    }
  }

  /** Refuses the envelopes if not. */
  private owns(sender: Peer, src: string, messages: Messages): boolean {
    if (!src || this.book.ownerOf(src) === sender) return true
    const detail = `${sender.address} does not own the src ${quote(src)}; register it first, or leave src out`
    this.refuse(sender, messages, { reason: 'forged_src', detail })
    return false
  }

  private readonly bury: OnFailure = ({ sender }, messages, { reason, detail, mayHaveArrived }) => {
    for (let index = 0; index < messages.ends.length; index++) {
      const line = lineAt(messages, index)
      this.deadLetters.add(sender.process, reason, line, detail)
      const envelope = sender.address !== GATEWAY && line.includes('msg_id') ? JsonObject.from(line) : undefined
      const body = JsonObject.from(envelope?.raw('body'))
      const msgId = body?.token('msg_id')
      if (!envelope || !msgId || (envelope.string('dest') === GATEWAY && body?.token('in_reply_to'))) continue
      this.answer(sender, envelope.string('src'), errorBody(msgId, reason, detail, mayHaveArrived))
    }
  }
}

function withSrc(messages: Messages, src: string): Messages {
  const json = Buffer.from(`"${src}"`)
  const fill = (_: unknown, index: number): Buffer =>
    (JsonObject.from(lineAt(messages, index)) as JsonObject).with('src', json)
  return joinLines(Array.from(messages.ends, fill))
}
