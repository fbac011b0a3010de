import { NAME } from '../config/process-schema.js'
import { quote } from '../core/errors.js'
import { type Account, routedAccount } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import type { DeadLetter, DeadLetterReason } from '../core/wire.js'
import { OPEN_BRACE } from '../json/scanner.js'
import { JsonObject } from '../json/text.js'
import { joinLines, lineAt, type Messages, sliceMessages, startOf } from '../lines/messages.js'
import { AddressBook } from './address-book.js'
import { AddressHints } from './address-hints.js'
import { DeadLetters } from './dead-letters.js'
import type { Relay } from './delivery.js'
import { Delivery, type DeliveryOptions, type Failure, type OnFailure } from './delivery.js'
import { Dispatcher } from './dispatcher.js'
import { errorBody, fromGateway } from './envelope.js'
import { EnvelopeReader } from './envelope-reader.js'
import type { AnsweringRouter } from './gateway-address.js'
import { answerAsGateway } from './gateway-address.js'
import { KeyedClients } from './keyed-clients.js'
import { EVERYONE, GATEWAY, type Mailbox, type Peer, type Sender } from './peer.js'
import type { RemoteRouter } from './remote.js'
import type { RestRouter } from './rest-clients.js'
import { RestClients } from './rest-clients.js'

export interface RouterHost {
  readonly logger: Logger
  holdTime(): number
  /** There is such a process, but it trades no envelopes. */
  isUnrouted(name: string): boolean
  /** The processes that take part in the `init` exchange. */
  initGroup(): string[]
  requestShutdown(exitCode: number, cause: string): void
}

/** Reads envelopes and sends each where it is addressed. */
export class Router implements RestRouter, AnsweringRouter {
  readonly dispatcher: Dispatcher
  readonly book: AddressBook
  readonly deadLetters: DeadLetters
  readonly rest: RestClients = new RestClients(this)
  readonly keyed: KeyedClients = new KeyedClients(this, this.rest)
  readonly hints = new AddressHints(
    () => this.book.list(),
    (name) => this.host.isUnrouted(name),
  )
  private readonly reader = new EnvelopeReader()
  /** Only in a cluster. */
  remote: RemoteRouter | undefined
  private readonly self: Sender = { address: GATEWAY, process: GATEWAY, account: routedAccount(), heldBytes: 0 }

  constructor(readonly host: RouterHost) {
    this.dispatcher = new Dispatcher(
      (address) => this.mailboxOf(address),
      () => host.holdTime(),
      this.hints,
    )
    const changed = (address: string): void => {
      this.remote?.changed(address)
      // Deferred, so that the answer to a registration arrives before what was waiting for the address.
      queueMicrotask(() => this.dispatcher.retry(address))
    }
    this.book = new AddressBook(changed, () => this.remote)
    this.deadLetters = new DeadLetters(host.logger)
  }

  mailboxOf(address: string): Mailbox | Relay | undefined {
    const owner = this.book.ownerOf(address)
    if (!this.remote) return owner
    if (!owner) return this.remote.relayTo(address)
    return this.remote.isContested(address) ? undefined : owner
  }

  /** The newest dead letters of this gateway, and of the others in a cluster. */
  async allDeadLetters(): Promise<DeadLetter[]> {
    return this.deadLetters.list(await this.remote?.deadLetters())
  }

  /** Takes a peer's lines. Neighbours with the same `src` and `dest` travel on as one slice, never parsed or copied. */
  route(sender: Peer, lines: Messages): void {
    for (let first = 0; first < lines.ends.length; ) {
      const reading =
        lines.bytes[startOf(lines, first)] === OPEN_BRACE ? this.reader.read(lines, first, sender.address) : undefined
      first += reading?.messages.ends.length ?? 1
      if (!reading) continue
      if ('dest' in reading) this.forward(sender, reading.src, reading.dest, reading.messages)
      else this.refuse(sender, reading.messages, { reason: 'malformed', detail: `not an envelope: ${reading.fault}` })
    }
  }

  send(sender: Sender, dest: string, messages: Messages, options: DeliveryOptions): Delivery {
    const delivery = new Delivery(sender, dest, messages, options, this.deadLetter)
    this.dispatcher.dispatch(delivery)
    return delivery
  }

  /** Turns envelopes into dead letters at once. */
  refuse(sender: Sender, messages: Messages, failure: Failure): void {
    new Delivery(sender, '', messages, {}, this.deadLetter).fail(messages, failure)
  }

  /** Sends a peer a body from the gateway, at `src` if it still owns that address. */
  answer(peer: Sender, src: string | undefined, body: Buffer): void {
    const dest = [src, peer.address].find((address) => address && (this.mailboxOf(address) as unknown) === peer)
    if (dest) this.send(this.self, dest, fromGateway(dest, joinLines([body])), { once: true, isAnswer: true })
  }

  /** The addresses of the routed processes, for a broadcast. */
  everyone(): Pick<Peer, 'address' | 'process'>[] {
    const far = (this.remote?.routedProcesses() ?? []).map(({ name }) => ({ address: name, process: name }))
    return [...[...this.book.peers].filter(({ process }) => process !== GATEWAY), ...far]
  }

  /** Counts an account's envelopes in every hold and every queue. */
  pendingOf(account: Account<DeadLetterReason>): number {
    const queues = [...this.book.peers].map((peer) => peer.undelivered())
    let pending = this.remote?.pendingOf(account) ?? 0
    for (const batches of queues) {
      for (const batch of batches) {
        const { receipt } = batch.handling
        if (receipt instanceof Delivery && receipt.sender.account === account) pending += batch.pending
      }
    }
    for (const { sender, messages } of this.dispatcher.held())
      if (sender.account === account) pending += messages.ends.length
    return pending
  }

  private forward(sender: Peer, src: string, dest: string, messages: Messages): void {
    if (dest === GATEWAY) {
      // One by one, since each may change which addresses the sender owns.
      for (let index = 0; index < messages.ends.length; index++) {
        const one = sliceMessages(messages, index, index + 1)
        if (this.owns(sender, src, one)) answerAsGateway(this, sender, one)
      }
    } else if (dest !== EVERYONE && !NAME.pattern.test(dest)) {
      this.refuse(sender, messages, { reason: 'malformed', detail: `the dest ${quote(dest)} is not ${NAME.rule}` })
    } else if (this.owns(sender, src, messages)) {
      const others =
        dest === EVERYONE ? this.everyone().filter((peer) => peer !== sender && sender.mayReach(peer.process)) : []
      const addresses = dest === EVERYONE ? others.map(({ address }) => address) : [dest]
      for (const address of addresses) this.send(sender, address, messages, { reach: sender })
    }
  }

  /** Refuses the envelopes if not. */
  private owns(sender: Peer, src: string, messages: Messages): boolean {
    if (this.book.ownerOf(src) === sender) return true
    const detail = `${sender.address} does not own the src ${quote(src)}; register it first, or leave src out`
    this.refuse(sender, messages, { reason: 'forged_src', detail })
    return false
  }

  private readonly deadLetter: OnFailure = ({ sender }, messages, { reason, detail, mayHaveArrived }) => {
    this.deadLetters.add(sender.process, reason, messages, detail)
    if (sender.address === GATEWAY) return
    for (let index = 0; index < messages.ends.length; index++) {
      const line = lineAt(messages, index)
      const envelope = line.includes('msg_id') ? JsonObject.from(line) : undefined
      const body = JsonObject.from(envelope?.raw('body'))
      const msgId = body?.token('msg_id')
      if (!envelope || !msgId || (envelope.string('dest') === GATEWAY && body?.token('in_reply_to'))) continue
      this.answer(sender, envelope.string('src'), errorBody(msgId, reason, detail, mayHaveArrived))
    }
  }
}
