import { quote } from '../errors.js'
import { JsonObject } from '../json/text.js'
import { lineAt, type Messages } from '../lines/messages.js'
import type { Refusal } from './address-book.js'
import { answerBody, errorBody } from './envelope.js'
import type { Peer } from './peer.js'
import type { Router } from './router.js'

type Outcome = { refusal: Refusal } | { fields: object }

/** Acts on one well-formed envelope that is addressed to `gateway`. */
export function answerAsGateway(router: Router, sender: Peer, message: Messages): void {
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
  const outcome = perform(router, sender, type, body.string('address'))
  const msgId = body.token('msg_id')
  const answer =
    'refusal' in outcome
      ? errorBody(msgId, outcome.refusal.reason, outcome.refusal.text)
      : answerBody(`${type}_ok`, msgId, outcome.fields)
  router.answer(sender, envelope.string('src'), answer)
  if (type === 'shutdown' && sender.canShutdown) router.host.requestShutdown(0, `${sender.address} asked for it`)
}

function perform({ book }: Router, sender: Peer, type: string, address: string | undefined): Outcome {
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
