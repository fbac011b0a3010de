import { joinLines, type Messages } from '../lines/messages.js'
import { GATEWAY } from './peer.js'

/** Envelopes from the gateway, one for each body, which is JSON on one line. */
export function fromGateway(dest: string, bodies: Buffer[]): Messages {
  const head = Buffer.from(`{"src":"${GATEWAY}","dest":"${dest}","body":`)
  return joinLines(bodies.map((body) => Buffer.concat([head, body, Buffer.from('}')])))
}

/** A body that answers the message with this `msg_id`, which is JSON as its sender wrote it. */
export function answerBody(type: string, msgId: string | undefined, fields: object = {}): Buffer {
  const members = [`"type":"${type}"`, msgId && `"in_reply_to":${msgId}`, JSON.stringify(fields).slice(1, -1)]
  return Buffer.from(`{${members.filter(Boolean).join(',')}}`)
}

/** Maelstrom's error codes: 11 says that the message certainly did not arrive, and 13 that it may have. */
export function errorBody(msgId: string | undefined, reason: string, text: string, mayHaveArrived = false): Buffer {
  const isSendersFault = reason === 'forged_src' || reason === 'malformed'
  const code = reason === 'unknown_address' ? 1 : isSendersFault ? 12 : mayHaveArrived ? 13 : 11
  return answerBody('error', msgId, { code, reason, text })
}
