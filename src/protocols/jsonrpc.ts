import type { Exchange, LineSource, Protocol, RequestSpec } from '../child/protocol.js'
import type { Run } from '../child/run.js'
import { DURATION } from '../config/units.js'
import { excerpt, GatewayError } from '../core/errors.js'
import type { FlushReason, RequestCounts, RunEnd } from '../core/wire.js'
import type { InputBatch } from '../input/batch.js'
import { JsonObject } from '../json/text.js'
import { joinLines, lineAt } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'
import { endedFirst, MOST_REQUESTS, timedOut, tooManyRequests } from './errors.js'
import type { ProtocolHost } from './host.js'
import { callersMessages, callIdOf, flawOf, isResponse, visitChildsMessages } from './jsonrpc-messages.js'
import type { OpenCall } from './open-calls.js'
import { arrayOf, cancellationOf, declined, gatewayIdIn, OpenCalls, sendToRun } from './open-calls.js'

/** One HTTP request: a single JSON-RPC request, or those of a batch. */
interface Call {
  isBatch: boolean
  /** The gateway's ids, and the replies so far in the same order. */
  ids: number[]
  replies: Buffer[]
  flaws: (string | undefined)[]
  missing: number
  batch: InputBatch
  since: number
  linesBefore: number
  timer: NodeJS.Timeout
  resolve(reply: Buffer): void
  reject(error: unknown): void
}

const QUOTED_BYTES = 400

/** Requests to a JSON-RPC 2.0 program, any number at once. Each gets an id of the gateway's on its way in. */
export class JsonRpcRequests implements Protocol {
  private readonly open = new OpenCalls<OpenCall & { call: Call; index: number }>()
  /** The latest one that could not be given to a caller. */
  private errorWithoutId: { text: string; at: number } | undefined

  constructor(private readonly host: ProtocolHost) {}

  get requests(): RequestCounts {
    return this.open.counts
  }

  request(spec: RequestSpec): Exchange {
    const { intake, stdin, ledger, name, config } = this.host.stdio
    const { messages, isBatch } = callersMessages(lineAt(spec.messages, 0))
    const callerIds: string[] = []
    const ids: number[] = []
    const flaws: Call['flaws'] = []
    const cancelled = new Map<Buffer, InputBatch>()
    let cancellable: Map<string, number | undefined> | undefined
    // A batch goes to the child line by line, since few stdio servers take an array.
    const lines = messages.flatMap((message) => {
      const id = callIdOf(message)
      if (id === undefined) {
        if (message.string('method') !== 'notifications/cancelled') return [message.bytes]
        cancellable ??= this.idsByCallerId()
        const id = cancellable.get(JsonObject.from(message.raw('params'))?.token('requestId') ?? '')
        if (id === undefined) return []
        const line = cancellationOf(message, id)
        const target = this.open.get(id)?.batch as InputBatch
        // Among replicas, it must reach the one that has the call.
        if (!config.replicas) return [line]
        cancelled.set(line, target)
        return []
      }
      callerIds.push(id)
      flaws.push(flawOf(message))
      ids.push(this.open.nextId())
      return [message.with('id', String(ids.at(-1)))]
    })
    if (this.open.size + ids.length > MOST_REQUESTS) throw tooManyRequests(name)
    const batch = intake.send(joinLines(lines), {
      awaited: true,
      once: ids.length > 0,
      calls: ids.length,
      key: spec.key,
    })
    for (const [line, target] of cancelled) sendToRun(this.host.stdio, this.host.children.takerOf(target)?.run, line)
    if (ids.length === 0) return { reply: Promise.resolve(stdin.backlog?.saved()).then(() => undefined), abandon() {} }
    let call: Call
    const reply = new Promise<Buffer>((resolve, reject) => {
      const timer = setTimeout(() => this.expire(call, spec.timeout), spec.timeout)
      const progress = {
        replies: [],
        missing: ids.length,
        since: performance.now(),
        linesBefore: ledger.read.stdout.lines,
      }
      call = { isBatch, ids, flaws, batch, timer, resolve, reject, ...progress }
      for (const [index, id] of ids.entries())
        this.open.add(id, { call, index, batch, callerId: callerIds[index] as string })
    })
    return { reply, abandon: () => this.giveUp(call), mayHaveArrived: () => batch.mayHaveArrived }
  }

  stdout(lines: Lines, _reason: FlushReason, { run }: LineSource): void {
    const take = (message: JsonObject): void => this.take(message, run as Run)
    for (let index = 0; index < lines.ends.length; index++) {
      visitChildsMessages(lineAt(lines, index), take)
    }
  }

  runEnded(end: RunEnd, run: Run | undefined): void {
    for (const [, { call }] of this.open.endedWith(run)) this.fail(call, end)
  }

  idle(): void {
    for (const [, { call }] of this.open) this.fail(call, this.host.life.lastExit ?? undefined)
  }

  dispose(): void {
    this.idle()
  }

  private take(message: JsonObject, run: Run): void {
    const id = message.token('id')
    if (!isResponse(message)) {
      const callId = callIdOf(message)
      if (callId !== undefined) sendToRun(this.host.stdio, run, declined(message, callId))
    } else if (id !== undefined) {
      this.answer(gatewayIdIn(message, 'id'), message)
    } else if (message.token('error') && (message.has('id') || message.has('jsonrpc'))) {
      this.takeErrorWithoutId(message, run)
    }
  }

  /** A server that cannot make sense of a call does not know its id either. */
  private takeErrorWithoutId(response: JsonObject, { input }: Run): void {
    input.settle()
    const only = input.openCalls === 1 && [...this.open].find(([, { call }]) => call.batch.taker === input)
    if (only && !only[1].call.batch.queued) {
      this.answer(only[0], response)
    } else {
      const text = excerpt(response.raw('error') as Buffer, QUOTED_BYTES)
      this.errorWithoutId = { text, at: performance.now() }
    }
  }

  /** A cancellation names the caller's id. This gives the gateway's, or undefined where several chose the same. */
  private idsByCallerId(): Map<string, number | undefined> {
    const ids = new Map<string, number | undefined>()
    for (const [id, { callerId }] of this.open) ids.set(callerId, ids.has(callerId) ? undefined : id)
    return ids
  }

  private answer(id: number, response: JsonObject): void {
    const request = this.open.close(id)
    if (!request) return
    const { call, index, callerId } = request
    call.replies[index] = response.with('id', callerId)
    if (--call.missing > 0) return
    clearTimeout(call.timer)
    this.host.stdio.ledger.requests.observe(performance.now() - call.since)
    call.resolve(call.isBatch ? arrayOf(call.replies) : (call.replies[0] as Buffer))
  }

  private expire(call: Call, timeout: number): void {
    const { stdin, ledger } = this.host.stdio
    stdin.settle()
    const printed = ledger.read.stdout.lines > call.linesBefore
    ledger.requestTimedOut(timeout)
    const progress = call.batch.pending > 0 ? 'unread' : printed ? 'printed' : 'silent'
    const causes = call.batch.queued ? [] : this.likelyCauses(call, progress !== 'unread')
    call.reject(
      causes.length > 0
        ? new GatewayError('timeout', `No reply within ${DURATION.format(timeout)}. ${causes.join(' ')}`)
        : timedOut(this.host, call.batch, timeout, progress),
    )
    this.giveUp(call)
  }

  private likelyCauses(call: Call, wasRead: boolean): string[] {
    const { errorWithoutId: error, host } = this
    const flaw = wasRead && call.flaws.find((found, index) => found && !call.replies[index])
    const causes = [
      error &&
        error.at > call.since &&
        `${host.stdio.name} printed an error with no id, which may be this call's: ${error.text}.`,
      flaw && `The call ${flaw}, and many servers ignore such a call. Correct it, or raise timeout.`,
    ]
    return causes.filter((cause) => typeof cause === 'string')
  }

  private fail(call: Call, end: RunEnd | undefined): void {
    call.reject(endedFirst(this.host.stdio.name, end))
    this.giveUp(call)
  }

  private giveUp(call: Call): void {
    clearTimeout(call.timer)
    for (const id of call.ids) this.open.close(id)
    this.host.stdio.stdin.withdraw(call.batch)
  }
}
