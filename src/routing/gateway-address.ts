import { quote } from '../core/errors.js'
import { JsonObject } from '../json/text.js'
import { lineAt, type Messages } from '../lines/messages.js'
import type { Awaitable } from '../util/awaitable.js'
import type { AddressBook } from './address-book.js'
import { type Refusal, taken } from './address-book.js'
import type { Failure } from './delivery.js'
import { addHeldBytes, MOST_HELD_BYTES } from './dispatcher.js'
import { answerBody, errorBody } from './envelope.js'
import type { Peer, Sender } from './peer.js'
import type { RemoteRouter } from './remote.js'
import type { RestClients } from './rest-clients.js'

/** What the gateway's own address needs of the router. */
export interface AnsweringRouter {
  readonly book: AddressBook
  readonly rest: RestClients
  readonly remote: RemoteRouter | undefined
  readonly host: { requestShutdown(exitCode: number, cause: string): void }
  refuse(sender: Sender, messages: Messages, failure: Failure): void
  answer(peer: Sender, src: string | undefined, body: Buffer): void
}

type Outcome = { refusal: Refusal } | { fields: object }

/** A sender is paused once a thousand answers to it are waiting. */
const WAITING_ANSWER_COST = MOST_HELD_BYTES / 1024
const answering = new WeakMap<Peer, Promise<void>>()

/** Acts on one well-formed envelope that is addressed to `gateway`. */
export function answerAsGateway(router: AnsweringRouter, sender: Peer, message: Messages): void {
  const envelope = JsonObject.from(lineAt(message, 0)) as JsonObject
  const body = JsonObject.from(envelope.raw('body')) as JsonObject
  const type = body.string('type') ?? ''
  const inReplyTo = body.token('in_reply_to')
  const isReply = inReplyTo !== undefined || type === 'init_ok'
  const isInitOk = type === 'init_ok' && sender.initAnswered()
  if (isReply && !isInitOk && !router.rest.takeReply(sender, Number(inReplyTo), body.bytes)) {
    const detail = `no open request has the id ${quote(inReplyTo ?? '')}; its caller may have timed out or hung up`
    router.refuse(sender, message, { reason: 'unknown_address', detail })
    return
  }
  sender.account.sent++
  sender.account.deliver(1, Date.now())
  if (isReply) return
  const address = body.string('address')
  const outcome = perform(router, sender, type, address)
  const [src, msgId] = [envelope.string('src'), body.token('msg_id')]
  const answer = (final: Outcome): void =>
    router.answer(
      sender,
      src,
      'refusal' in final
        ? errorBody(msgId, final.refusal.reason, final.refusal.text)
        : answerBody(`${type}_ok`, msgId, final.fields),
    )
  const { remote } = router
  if (remote && type === 'register' && address && 'fields' in outcome) {
    const isLost = (): boolean => router.book.ownerOf(address) !== sender && remote.isTaken(address)
    const agreed = remote.decided(address).then(() => (isLost() ? { refusal: taken(address) } : outcome))
    inTurn(sender, agreed, answer)
  } else if (answering.has(sender)) {
    inTurn(sender, outcome, answer)
  } else {
    answer(outcome)
  }
  if (type !== 'shutdown' || !sender.canShutdown) return
  remote?.shutdown(`${sender.address} asked for it`)
  router.host.requestShutdown(0, `${sender.address} asked for it`)
}

/** In a cluster a registration takes a moment, and the answers to what was asked after it keep their order. */
function inTurn(sender: Peer, outcome: Awaitable<Outcome>, answer: (final: Outcome) => void): void {
  addHeldBytes(sender, WAITING_ANSWER_COST)
  const turn: Promise<void> = Promise.all([outcome, answering.get(sender)]).then(([final]) => {
    if (answering.get(sender) === turn) answering.delete(sender)
    addHeldBytes(sender, -WAITING_ANSWER_COST)
    answer(final)
  })
  answering.set(sender, turn)
}

function perform({ book }: AnsweringRouter, sender: Peer, type: string, address: string | undefined): Outcome {
  const refuse = (reason: Refusal['reason'], text: string): Outcome => ({ refusal: { reason, text } })
  switch (type) {
    case 'register':
    case 'unregister': {
      if (address === undefined) return refuse('malformed', `${type} needs an "address" that is a string`)
      if (!sender.mayReach(address)) return refuse('forbidden', `the token's processes do not list ${quote(address)}`)
      const refusal = book[type](sender, address)
      return refusal ? { refusal } : { fields: { address } }
    }
    case 'addresses':
      return { fields: { addresses: book.list().filter(({ owner }) => sender.mayReach(owner)) } }
    case 'shutdown':
      return sender.canShutdown
        ? { fields: {} }
        : refuse('forbidden', 'only a process with canShutdown: true may do that')
    default:
      return refuse('malformed', `unknown type ${quote(type)}; use register, unregister, addresses or shutdown`)
  }
}
