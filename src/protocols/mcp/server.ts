import type { ChildSet } from '../../child/child-set.js'
import type { Stdio } from '../../child/stdio.js'
import { GatewayError, quote } from '../../core/errors.js'
import type { McpCounts, RequestCounts } from '../../core/wire.js'
import type { JsonObject } from '../../json/text.js'
import { callersMessages, callIdOf } from '../jsonrpc-messages.js'
import { McpCalls } from './calls.js'
import { checkHeaders } from './headers.js'
import { ERROR, LOG_LEVEL_KEY, McpError, objectAt, STATELESS_REVISION, VERSION_KEY } from './messages.js'
import { type McpHost, OwnChild } from './own-child.js'
import { RevisionProbe } from './revision-probe.js'
import { type Backend, McpSession } from './session.js'
import { SharedBackend } from './shared-backend.js'
import { StatelessReply } from './stateless-reply.js'
import type { McpEndpoint, McpRequest, McpResponse } from './transport.js'

const SESSION_REVISIONS = ['2024-10-07', '2024-11-05', '2025-03-26', '2025-06-18', '2025-11-25']

/** A stdio MCP server behind Streamable HTTP. Sessions get children of their own, and other requests the process's. */
export class McpServer implements McpEndpoint, McpHost {
  readonly calls: McpCalls
  readonly counts: McpCounts = {
    calls: { result: 0, error: 0, cancelled: 0, failed: 0 },
    dropped: { unaddressed: 0, undelivered: 0 },
  }
  readonly sessions = new Map<string, McpSession>()
  private shared: SharedBackend | undefined
  private probe: RevisionProbe | undefined

  /** `requireOpen` throws if the process may start no child now. */
  constructor(
    readonly stdio: Stdio,
    readonly children: ChildSet,
    private readonly requireOpen: () => void,
  ) {
    this.calls = new McpCalls(stdio, { children, counts: this.counts, isShared: true, unrelated: () => false })
  }

  get requests(): RequestCounts {
    const total = { waiting: 0, open: 0 }
    for (const { stdin } of this.children.stdios) {
      for (const { handling, pending } of stdin.batches()) if (handling.calls) total.waiting += pending
      for (const { openCalls, inFlight } of stdin.runs) {
        total.open += openCalls - [...inFlight.batches].filter(({ handling }) => handling.calls).length
      }
    }
    total.open = Math.max(0, total.open)
    return total
  }

  post(request: McpRequest, body: Buffer, response: McpResponse): Promise<void> | void {
    const posted = callersMessages(body)
    if (request.sessionId !== undefined) return this.sessionOf(request).post(posted, response)
    const message = posted.messages[0] as JsonObject
    const id = callIdOf(message)
    if (posted.isBatch) throw noSession()
    const params = objectAt(message, 'params')
    const meta = objectAt(params, '_meta')
    const version = String(request.headers['mcp-protocol-version'])
    const isStateless = meta?.has(VERSION_KEY) || (/^\d{4}-/.test(version) && version >= STATELESS_REVISION)
    if (id !== undefined && message.string('method') === 'initialize') {
      return this.opening(request, (session) => session.initialize(message, response))
    }
    if (!isStateless) throw noSession(id)
    if (id === undefined) return this.takeNotification(message, response)
    checkHeaders(request, message, params, meta)
    const wantsLogs = meta?.has(LOG_LEVEL_KEY) === true
    if (this.probe?.isStateless) return this.call(message, response, wantsLogs)
    let isGone = false
    response.onClose = () => {
      isGone = true
    }
    return this.requireStateless(id).then(() => (isGone ? undefined : this.call(message, response, wantsLogs)))
  }

  listen(request: McpRequest, response: McpResponse): void {
    const lastEventId = request.headers['last-event-id']
    this.sessionOf(request).listen(response, lastEventId ? String(lastEventId) : undefined)
  }

  end(request: McpRequest): void {
    void this.sessionOf(request).close()
  }

  openSse(request: McpRequest, response: McpResponse, postUrl: (sessionId: string) => string): void {
    this.opening(request, (session) => {
      session.sse = response
      session.connected(response, () => void session.close())
      response.beginStream()
      response.event(Buffer.from(postUrl(session.id)), { name: 'endpoint' })
    })
  }

  /** Ends every session, and forgets what it knew of the server, which may be another the next time. */
  async reset(): Promise<void> {
    const { shared, probe } = this
    this.shared = undefined
    this.probe = undefined
    for (const session of [...this.sessions.values()]) void session.close()
    const leaving = [...this.children].filter(({ stdio }) => stdio !== this.stdio)
    await Promise.all([shared?.own.stop(), probe?.stop(), ...leaving.map((child) => child.stop())])
  }

  private call(message: JsonObject, response: McpResponse, wantsLogs: boolean): void {
    const reply = new StatelessReply(response, wantsLogs)
    try {
      const cancel = this.calls.call(message, reply)
      response.onClose = () => cancel()
    } catch (error) {
      reply.abandon()
      throw error
    }
  }

  /** A cancellation could name any client's request. Without a session, closing the stream is what cancels. */
  private takeNotification(message: JsonObject, response: McpResponse): void {
    const method = message.string('method')
    if (method === undefined)
      throw new McpError(400, ERROR.invalidRequest, 'Without a session, no response is awaited.')
    if (method !== 'notifications/cancelled' && this.probe?.isStateless) this.calls.tell(message)
    else this.counts.dropped.unaddressed++
    response.answer(202)
  }

  private async requireStateless(id: string): Promise<void> {
    this.requireOpen()
    if (!this.probe || this.probe.isInconclusive) this.probe = new RevisionProbe(this)
    const { probe } = this
    const { name } = this.stdio
    await probe.decided
    if (probe.isStateless) return
    if (probe.isInconclusive) {
      const cause = probe.failure ?? 'it ended before it read anything'
      throw new GatewayError('process_exited', `${name} could not be asked for its revision: ${cause}.`)
    }
    // Not the code for an unsupported version, which would tell the client not to fall back.
    const cause = `${name} knows only revisions before ${STATELESS_REVISION}`
    throw new McpError(400, ERROR.transport, `${cause}. Begin with initialize.`, id)
  }

  private opening(request: McpRequest, begin: (session: McpSession) => void): void {
    const { name, config } = this.stdio
    this.requireOpen()
    if (this.sessions.size >= config.maxInstances) {
      const remedy = 'Retry later, or raise maxInstances or lower mcp.idle.'
      throw new GatewayError('too_many_instances', `${name} already has ${config.maxInstances} sessions. ${remedy}`)
    }
    const backendFor = (session: McpSession): Backend =>
      config.mcp.sessions === 'shared' ? this.sharedBackend().join(session) : this.ownBackend(session)
    const session: McpSession = new McpSession(this, request.caller, backendFor, () => this.sessions.delete(session.id))
    this.sessions.set(session.id, session)
    try {
      begin(session)
    } catch (error) {
      void session.close()
      throw error
    }
  }

  private ownBackend(session: McpSession): Backend {
    const unrelated = (message: JsonObject): boolean => {
      session.deliver(message)
      return true
    }
    const own = new OwnChild(this, { isShared: false, unrelated, ended: () => void session.close() })
    return {
      call: (message, caller) => own.calls.call(message, caller),
      tell: (message) => own.calls.tell(message),
      setPaused: (paused) => own.child.stdio.pause('recipients', paused),
      // After the session has cancelled its open calls.
      release: () => Promise.resolve().then(() => own.stop()),
    }
  }

  private sharedBackend(): SharedBackend {
    const backend: SharedBackend =
      this.shared ??
      new SharedBackend(this, () => {
        if (this.shared === backend) this.shared = undefined
      })
    this.shared = backend
    return backend
  }

  /** Another token's session is as good as unknown. */
  private sessionOf({ sessionId, caller, headers }: McpRequest): McpSession {
    if (sessionId === undefined) throw noSession()
    const session = this.sessions.get(sessionId)
    if (session?.caller !== caller) {
      throw new McpError(404, ERROR.unknownSession, 'There is no such session. Begin a new one with initialize.')
    }
    const version = headers['mcp-protocol-version']
    if (version === undefined || version === session.revision || SESSION_REVISIONS.includes(String(version)))
      return session
    const remedy = `Send the one that was negotiated, ${session.revision}.`
    throw new McpError(400, ERROR.transport, `MCP-Protocol-Version cannot be ${quote(String(version))}. ${remedy}`)
  }
}

function noSession(id?: string): McpError {
  const remedy = `Begin with initialize, or name revision ${STATELESS_REVISION} in params._meta.`
  return new McpError(400, ERROR.transport, `The request has no Mcp-Session-Id. ${remedy}`, id)
}
