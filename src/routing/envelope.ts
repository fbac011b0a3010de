import { type Messages, startOf } from '../lines/messages.js'
import { Offsets } from '../util/offsets.js'
import { GATEWAY } from './peer.js'

const TAIL = Buffer.from('}\n')

/** Envelopes from the gateway, one for each body, which is JSON on one line. */
export function fromGateway(dest: string, bodies: Messages): Messages {
  const head = Buffer.from(headFor(dest))
  const bytes = Buffer.allocUnsafe(sizeFromGateway(dest, bodies))
  const ends = new Offsets()
  // The bodies are copied once to the far end, then moved forward one by one.
  const offset = bytes.length - bodies.bytes.length
  bytes.set(bodies.bytes, offset)
  for (let index = 0, at = 0; index < bodies.ends.length; index++) {
    const [start, end] = [startOf(bodies, index), (bodies.ends[index] as number) - 1]
    bytes.set(head, at)
    bytes.copyWithin(at + head.length, offset + start, offset + end)
    at += head.length + end - start
    bytes.set(TAIL, at)
    at += TAIL.length
    ends.push(at)
  }
  return { bytes, ends: ends.compact() }
}

/** The bytes that `fromGateway` would make, which for small bodies are many times their own. */
export function sizeFromGateway(dest: string, { bytes, ends }: Messages): number {
  return bytes.length + ends.length * (Buffer.byteLength(headFor(dest)) + 1)
}

function headFor(dest: string): string {
  return `{"src":"${GATEWAY}","dest":"${dest}","body":`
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
