import type { ChildSet } from '../../child/child-set.js'
import type { Exchange, LineSource, Protocol } from '../../child/protocol.js'
import type { Run } from '../../child/run.js'
import type { Stdio } from '../../child/stdio.js'
import { GatewayError } from '../../core/errors.js'
import type { FlushReason, McpCounts, RequestCounts, RunEnd } from '../../core/wire.js'
import { JsonObject } from '../../json/text.js'
import { joinLines, lineAt, sliceMessages } from '../../lines/messages.js'
import type { Lines } from '../../lines/splitter.js'
import { endedFirst, MOST_REQUESTS, tooManyRequests } from '../errors.js'
import { callIdOf, errorResponse, isResponse, visitChildsMessages } from '../jsonrpc-messages.js'
import { cancellationOf, declined, gatewayIdIn, type OpenCall, OpenCalls, sendToRun } from '../open-calls.js'
import { LongLines } from './long-lines.js'
import { ERROR, messageFrom, objectAt, replacedAt, SUBSCRIPTION_KEY } from './messages.js'

/** Where the messages that belong to one request go. */
export interface Caller {
  /** It would take a log message that can only be about its request. */
  readonly wantsLogs?: boolean
  notify(json: Buffer): void
  /** Undefined if the request was cancelled. Nothing follows it. */
  answer(json: Buffer | undefined): void
}

export interface Call extends OpenCall {
  caller: Caller
  progressToken: string | undefined
  isListening: boolean
  since: number
}

export interface CallsHost {
  readonly children: ChildSet
  readonly counts: McpCounts
  /** The child has several clients, whose progress tokens could collide. */
  readonly isShared: boolean
  /** Takes a request or notification that names no call. Returns false if it has no client for it. */
  unrelated(message: JsonObject): boolean
  /** Takes a line that is not JSON-RPC. */
  stray?(line: Lines): void
  /** A run is over, and the calls that it had have failed. */
  runEnded?(): void
}

/** Cancels a call, with the client's own notification if it sent one. */
export type Cancel = (notification?: JsonObject) => void

const ONE_CALL = { awaited: true, once: true, calls: 1 }
/** A subscription is never done, so it must not keep its child busy, which a restart would wait for. */
const NO_CALL = { awaited: true, once: true }
const CANCELLED = messageFrom({ method: 'notifications/cancelled', params: { reason: 'The client has hung up.' } })
/** For so long after a cancellation, a log message may still be about the cancelled call. */
const LATE_LOG_MS = 1000

/** The MCP requests that are open on one stdio, and the way back from the child's messages to their callers. */
export class McpCalls implements Protocol {
  private readonly open = new OpenCalls<Call>()
  private readonly longLines = new LongLines()
  private cancelledAt = Number.NEGATIVE_INFINITY

  constructor(
    private readonly stdio: Stdio,
    private readonly host: CallsHost,
  ) {}

  get size(): number {
    return this.open.size
  }

  get requests(): RequestCounts {
    return this.open.counts
  }

  request(): Exchange {
    const { name } = this.stdio
    throw new GatewayError('wrong_protocol', `${name} is an MCP server. Connect to /v1/processes/${name}/mcp.`)
  }

  call(message: JsonObject, caller: Caller): Cancel {
    if (this.open.size >= MOST_REQUESTS) throw tooManyRequests(this.stdio.name)
    const id = this.open.nextId()
    const meta = message.bytes.includes('progressToken') ? objectAt(message, 'params', '_meta') : undefined
    const progressToken = meta?.token('progressToken')
    const swapped =
      progressToken !== undefined && this.host.isShared
        ? (JsonObject.from(replacedAt(message, ['params', '_meta', 'progressToken'], String(id))) as JsonObject)
        : message
    const isListening = message.string('method') === 'subscriptions/listen'
    const batch = this.stdio.intake.send(joinLines([swapped.with('id', String(id))]), isListening ? NO_CALL : ONE_CALL)
    const callerId = callIdOf(message) as string
    this.open.add(id, { callerId, batch, caller, progressToken, isListening, since: performance.now() })
    return (notification = CANCELLED) => {
      if (!this.finish(id, 'cancelled', undefined) || this.stdio.stdin.withdraw(batch)) return
      if (!isListening) this.cancelledAt = performance.now()
      sendToRun(this.stdio, this.host.children.takerOf(batch)?.run, cancellationOf(notification, id))
    }
  }

  /** Sends a notification, or a response to the child's own request. */
  tell(message: JsonObject): void {
    this.stdio.intake.send(joinLines([message.bytes]), NO_CALL)
  }

  /** Sends a notification of the gateway's own. Unlike `tell`, it never throws. */
  tellRuns(message: JsonObject): void {
    for (const { stdio, run } of this.host.children) if (stdio === this.stdio) sendToRun(stdio, run, message.bytes)
  }

  stdout(lines: Lines, reason: FlushReason, { run }: LineSource): void {
    for (let index = 0; index < lines.ends.length; index++) {
      let isMessage = false
      const line = lineAt(lines, index)
      if (this.longLines.isPiece(run as Run, reason)) {
        this.takePiece(run as Run, line, reason)
        continue
      }
      visitChildsMessages(line, (message) => {
        if (!isResponse(message) && message.string('method') === undefined) return
        isMessage = true
        this.take(message, run as Run)
      })
      if (!isMessage) this.host.stray?.({ ...lines, ...sliceMessages(lines, index, index + 1), originals: undefined })
    }
  }

  runEnded(end: RunEnd, run: Run | undefined): void {
    for (const [id] of this.open.endedWith(run)) this.fail(id, endedFirst(this.stdio.name, end).message)
    this.host.runEnded?.()
  }

  idle(): void {
    for (const [id] of this.open) this.fail(id, endedFirst(this.stdio.name).message)
  }

  dispose(): void {
    this.idle()
  }

  private take(message: JsonObject, run: Run): void {
    if (isResponse(message)) {
      this.respond(message)
      return
    }
    const id = callIdOf(message)
    if ((id === undefined && this.notifyCaller(message, run)) || this.host.unrelated(message)) return
    if (id !== undefined) sendToRun(this.stdio, run, declined(message, id))
    else this.host.counts.dropped.unaddressed++
  }

  private respond(response: JsonObject): void {
    const id = gatewayIdIn(response, 'id')
    const call = this.open.get(id)
    if (!call) {
      this.host.counts.dropped.unaddressed++
      return
    }
    const path = ['result', '_meta', SUBSCRIPTION_KEY]
    const namesItself = call.isListening && objectAt(response, 'result', '_meta')?.has(SUBSCRIPTION_KEY)
    const restored = namesItself ? (JsonObject.from(replacedAt(response, path, call.callerId)) as JsonObject) : response
    if (!call.isListening) this.stdio.ledger.requests.observe(performance.now() - call.since)
    this.finish(id, response.has('error') ? 'error' : 'result', restored.with('id', call.callerId))
  }

  /** Returns whether the notification was about an open call. */
  private notifyCaller(message: JsonObject, run: Run): boolean {
    const method = message.string('method')
    const params = objectAt(message, 'params')
    const { isShared } = this.host
    if (!isShared) {
      const token = method === 'notifications/progress' ? params?.token('progressToken') : undefined
      const call = token === undefined ? undefined : [...this.open].find(([, one]) => one.progressToken === token)?.[1]
      call?.caller.notify(message.bytes)
      return call !== undefined
    }
    if (method === 'notifications/cancelled') {
      const id = gatewayIdIn(params, 'requestId')
      return this.open.get(id)?.isListening === true && this.finish(id, 'cancelled', undefined)
    }
    const subscription = this.open.get(gatewayIdIn(objectAt(params, '_meta'), SUBSCRIPTION_KEY))
    const progress = method === 'notifications/progress' && this.open.get(gatewayIdIn(params, 'progressToken'))
    if (subscription?.isListening) {
      subscription.caller.notify(replacedAt(message, ['params', '_meta', SUBSCRIPTION_KEY], subscription.callerId))
    } else if (progress && progress.progressToken !== undefined) {
      progress.caller.notify(replacedAt(message, ['params', 'progressToken'], progress.progressToken))
    } else {
      // A log message names no request, so it is passed on only where it can be about just one.
      const only = method === 'notifications/message' ? this.onlyCallOf(run) : undefined
      if (!only?.caller.wantsLogs || performance.now() - this.cancelledAt < LATE_LOG_MS) return false
      only.caller.notify(message.bytes)
    }
    return true
  }

  private onlyCallOf({ input }: Run): Call | undefined {
    let only: Call | undefined
    for (const [, call] of this.open) {
      if (call.isListening || call.batch.taker !== input) continue
      if (only) return undefined
      only = call
    }
    return only
  }

  private takePiece(run: Run, piece: Buffer, reason: FlushReason): void {
    const id = this.longLines.answeredBy(run, piece, reason)
    if (id !== undefined) this.fail(id, `${this.stdio.name} printed a response that is longer than stdout.maxLine.`)
    else if (reason !== 'capacity') this.host.counts.dropped.unaddressed++
  }

  private fail(id: number, cause: string): void {
    const call = this.open.get(id)
    if (!call) return
    this.stdio.stdin.withdraw(call.batch)
    this.finish(id, 'failed', errorResponse(call.callerId, ERROR.internal, cause))
  }

  private finish(id: number, outcome: keyof McpCounts['calls'], response: Buffer | undefined): boolean {
    const call = this.open.close(id)
    if (!call) return false
    this.host.counts.calls[outcome]++
    call.caller.answer(response)
    return true
  }
}
