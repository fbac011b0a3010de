import type { Run } from '../child/run.js'
import type { Stdio } from '../child/stdio.js'
import type { RequestCounts } from '../core/wire.js'
import { InputBatch } from '../input/batch.js'
import { JsonObject } from '../json/text.js'
import { joinLines } from '../lines/messages.js'
import { ShortLivedMap } from '../util/short-lived.js'
import { emptyResponse, errorResponse } from './jsonrpc-messages.js'

export interface OpenCall {
  /** The id as its caller wrote it. */
  callerId: string
  batch: InputBatch
}

/** JSON-RPC calls that await a response, by the ids that the gateway has put in place of their callers'. */
export class OpenCalls<Call extends OpenCall> {
  private readonly calls = new ShortLivedMap<number, Call>()
  private lastId = 0

  get size(): number {
    return this.calls.size
  }

  get counts(): RequestCounts {
    const waiting = [...this.calls.values()].filter(({ batch }) => batch.pending > 0).length
    return { waiting, open: this.size - waiting }
  }

  [Symbol.iterator](): Iterator<[id: number, call: Call]> {
    return this.calls[Symbol.iterator]()
  }

  nextId(): number {
    return ++this.lastId
  }

  add(id: number, call: Call): void {
    this.calls.set(id, call)
  }

  get(id: number): Call | undefined {
    return this.calls.get(id)
  }

  /** Gives the call, if it was open. */
  close(id: number): Call | undefined {
    const call = this.calls.get(id)
    if (call?.batch.taker && call.batch.handling.calls) call.batch.taker.openCalls--
    this.calls.delete(id)
    return call
  }

  /** Those that a run has taken with it. One that is in the queue still is for another run. */
  endedWith(run: Run | undefined): [id: number, call: Call][] {
    return [...this.calls].filter(([, { batch }]) => !batch.queued && (!batch.taker || batch.taker === run?.input))
  }
}

/** The gateway's id in a member of a child's message. Some servers give a number back as a string. */
export function gatewayIdIn(object: JsonObject | undefined, key: string): number {
  return Number(object?.string(key) ?? object?.token(key))
}

/** A `notifications/cancelled` that names the gateway's id in place of the caller's. */
export function cancellationOf(message: JsonObject, id: number): Buffer {
  const params = JsonObject.from(message.raw('params')) as JsonObject
  return message.with('params', params.with('requestId', String(id)))
}

/** A line of the gateway's own for one run. If that cannot take it, it is counted as dropped. */
export function sendToRun({ stdin, ledger }: Stdio, run: Run | undefined, line: Buffer): void {
  const message = joinLines([line])
  if (run?.input.mayBeSentTo && stdin.hasRoomFor(message.bytes.length)) {
    stdin.sendTo(run.input, new InputBatch(message, { awaited: true, once: true }))
  } else {
    ledger.stdin.sent++
    ledger.stdin.drop(1, 'cancelled')
  }
}

const METHOD_NOT_FOUND = -32601

/** The gateway's answer to a request from a child that has no one client to ask. */
export function declined(request: JsonObject, id: string): Buffer {
  if (request.string('method') === 'ping') return emptyResponse(id)
  return errorResponse(id, METHOD_NOT_FOUND, 'linegate does not carry requests from the child to its callers')
}

export function arrayOf(items: Buffer[]): Buffer {
  const [open, comma, close] = [Buffer.from('['), Buffer.from(','), Buffer.from(']')]
  return Buffer.concat([...items.flatMap((item, index) => [index === 0 ? open : comma, item]), close])
}
