import type { Child } from '../child/child.js'
import type { Exchange, Protocol, RequestSpec } from '../child/protocol.js'
import { GatewayError } from '../core/errors.js'
import type { RunEnd } from '../core/wire.js'
import type { InputBatch } from '../input/batch.js'
import { JsonObject, jsonItems } from '../json/text.js'
import { joinLines, lineAt } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import { endedFirst, MOST_REQUESTS, timedOut, tooManyRequests } from './errors.js'

/** One HTTP request: a single JSON-RPC request, or those of a batch. */
interface Call {
  isBatch: boolean
  /** The gateway's ids, and the replies so far in the same order. */
  ids: number[]
  replies: Buffer[]
  missing: number
  batch: InputBatch
  since: number
  linesBefore: number
  timer: NodeJS.Timeout
  resolve(reply: Buffer): void
  reject(error: unknown): void
}

const NO_REPLY: Exchange = { reply: Promise.resolve(undefined), abandon: () => {} }
const NOT_CARRIED = '{"code":-32601,"message":"linegate does not carry requests from the child to its callers"}'

/** Requests to a JSON-RPC 2.0 program, any number at once. Each gets an id of the gateway's on its way in. */
export class JsonRpcRequests implements Protocol {
  private readonly open = new Map<number, { call: Call; index: number; callerId: string }>()
  private lastId = 0

  constructor(private readonly child: Child) {}

  request(spec: RequestSpec): Exchange {
    const { intake, ledger, name } = this.child.stdio
    const body = lineAt(spec.messages, 0)
    const items = jsonItems(body)
    const callerIds: string[] = []
    const ids: number[] = []
    // A batch goes to the child line by line, since few stdio servers take an array.
    const lines = parseMessages(items ?? [body]).flatMap((message) => {
      const id = message.raw('method') && message.raw('id')
      if (!id) return this.notification(message)
      callerIds.push(id.toString())
      ids.push(++this.lastId)
      return [message.with('id', String(this.lastId))]
    })
    if (this.open.size + ids.length > MOST_REQUESTS) throw tooManyRequests(name)
    const batch = intake.send(joinLines(lines), { awaited: true, once: ids.length > 0 })
    if (ids.length === 0) return NO_REPLY
    let call: Call
    const reply = new Promise<Buffer>((resolve, reject) => {
      const timer = setTimeout(() => this.expire(call, spec.timeout), spec.timeout)
      const progress = {
        replies: [],
        missing: ids.length,
        since: performance.now(),
        linesBefore: ledger.read.stdout.lines,
      }
      call = { isBatch: items !== undefined, ids, batch, timer, resolve, reject, ...progress }
      for (const [index, id] of ids.entries()) this.open.set(id, { call, index, callerId: callerIds[index] as string })
    })
    return { reply, abandon: () => this.giveUp(call) }
  }

  stdout(lines: Lines): void {
    for (let index = 0; index < lines.ends.length; index++) {
      const line = lineAt(lines, index)
      for (const item of jsonItems(line) ?? [line]) {
        const message = JsonObject.from(item)
        const id = message?.raw('id')
        if (!message || !id) continue
        if (message.raw('method')) this.decline(id)
        else this.answer(Number(message.string('id') ?? id.toString()), message)
      }
    }
  }

  /** A request that is still queued was sent while this run was being stopped, and is meant for the next. */
  runEnded(end: RunEnd): void {
    for (const { call } of this.open.values()) if (!call.batch.queued) this.fail(call, end)
  }

  idle(): void {
    for (const { call } of this.open.values()) this.fail(call, this.child.lastExit ?? undefined)
  }

  dispose(): void {
    this.idle()
  }

  /** A cancellation names the caller's id, which is only of use if it can mean just one request. */
  private notification(message: JsonObject): Buffer[] {
    if (message.string('method') !== 'notifications/cancelled') return [message.bytes]
    const params = JsonObject.from(message.raw('params'))
    const callerId = params?.token('requestId')
    const [match, other] = [...this.open].filter(([, request]) => request.callerId === callerId)
    return params && match && !other ? [message.with('params', params.with('requestId', String(match[0])))] : []
  }

  private answer(id: number, response: JsonObject): void {
    const request = this.open.get(id)
    if (!request) return
    const { call, index, callerId } = request
    this.open.delete(id)
    call.replies[index] = response.with('id', callerId)
    if (--call.missing > 0) return
    clearTimeout(call.timer)
    this.child.ledger.requests.observe(performance.now() - call.since)
    call.resolve(call.isBatch ? Buffer.from(`[${call.replies.join(',')}]`) : (call.replies[0] as Buffer))
  }

  private decline(id: Buffer): void {
    const { stdin, intake, ledger } = this.child.stdio
    const refusal = joinLines([Buffer.from(`{"jsonrpc":"2.0","id":${id},"error":${NOT_CARRIED}}`)])
    if (stdin.isOpen && stdin.hasRoomFor(refusal.bytes.length)) {
      intake.send(refusal, { awaited: true, once: true })
    } else {
      ledger.stdin.sent++
      ledger.stdin.drop(1, 'cancelled')
    }
  }

  private expire(call: Call, timeout: number): void {
    const { child } = this
    child.stdio.stdin.settle()
    const printed = child.ledger.read.stdout.lines > call.linesBefore
    child.ledger.requests.observe(timeout)
    call.reject(timedOut(child, timeout, call.batch.pending > 0 ? 'unread' : printed ? 'printed' : 'silent'))
    this.giveUp(call)
  }

  private fail(call: Call, end: RunEnd | undefined): void {
    call.reject(endedFirst(this.child.name, end))
    this.giveUp(call)
  }

  private giveUp(call: Call): void {
    clearTimeout(call.timer)
    for (const id of call.ids) this.open.delete(id)
    this.child.stdio.stdin.withdraw(call.batch)
  }
}

function parseMessages(items: Buffer[]): JsonObject[] {
  const messages = items.map((item) => JsonObject.from(item))
  const isValid = (message: JsonObject | undefined): message is JsonObject =>
    message !== undefined && (message.string('method') ?? message.raw('result') ?? message.raw('error')) !== undefined
  if (messages.length > 0 && messages.every(isValid)) return messages
  throw new GatewayError(
    'bad_request',
    'The body is not JSON-RPC. Send an object with a "method" string, or a non-empty array of them.',
  )
}
