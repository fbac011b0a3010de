import type { ChildOptions } from '../../child/child.js'
import type { ChildSet } from '../../child/child-set.js'
import type { Stdio } from '../../child/stdio.js'
import { GatewayError, quote } from '../../core/errors.js'
import type { McpCounts, RequestCounts } from '../../core/wire.js'
import type { JsonObject } from '../../json/text.js'
import { callersMessages, callIdOf } from '../jsonrpc-messages.js'
import type { McpCalls } from './calls.js'
import {
  ERROR,
  McpError,
  objectAt,
  requireWellFormed,
  SESSION_REVISIONS,
  STATELESS_REVISION,
  VERSION_KEY,
} from './messages.js'
import { type McpHost, OwnChild } from './own-child.js'
import { type Backend, McpSession } from './session.js'
import { SharedChildren } from './shared-children.js'
import { StatelessClients } from './stateless.js'
import type { McpEndpoint, McpRequest, McpResponse } from './transport.js'

/** A stdio MCP server behind Streamable HTTP. Sessions get children of their own, and other requests the process's. */
export class McpServer implements McpEndpoint, McpHost {
  readonly counts: McpCounts = {
    calls: { result: 0, error: 0, cancelled: 0, failed: 0 },
    dropped: { unaddressed: 0, undelivered: 0 },
  }
  readonly sessions = new Map<string, McpSession>()
  readonly ownChildren = new Set<OwnChild>()
  private readonly shared: SharedChildren
  private readonly stateless: StatelessClients

  /** `requireOpen` throws if the process may start no child now. */
  constructor(
    readonly stdio: Stdio,
    readonly children: ChildSet,
    readonly dependencies: ChildOptions['dependencies'],
    readonly requireOpen: () => void,
  ) {
    this.shared = new SharedChildren(this)
    this.stateless = new StatelessClients(this, this.shared)
  }

  /** The protocol of the process's own child. */
  get calls(): McpCalls {
    return this.shared.calls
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
    posted.messages.forEach(requireWellFormed)
    const { sessionId, headers } = request
    const version = String(headers['mcp-protocol-version'])
    const isNewer = /^\d{4}-/.test(version) && version >= STATELESS_REVISION
    if (sessionId !== undefined && !isNewer) return this.sessionOf(request).post(posted, response)
    const message = posted.messages[0] as JsonObject
    const params = objectAt(message, 'params')
    const meta = objectAt(params, '_meta')
    const namesRevision = meta?.has(VERSION_KEY) === true
    // A request that names its own revision has no session, whatever its headers say.
    if (sessionId !== undefined && !namesRevision) return this.sessionOf(request).post(posted, response)
    if (posted.isBatch) throw noSession()
    const [id, method] = [callIdOf(message), message.string('method') as string]
    if (id !== undefined && method === 'initialize') {
      return this.opening(request, (session) => session.initialize(message, response))
    }
    if (!namesRevision && !isNewer) throw noSession(id)
    if (id === undefined) return this.stateless.notification(message, meta, response)
    return this.stateless.request(request, message, { id, method, params, meta }, response)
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

  keepSessionsOf(callers: Set<string>): void {
    for (const session of [...this.sessions.values()]) if (!callers.has(session.caller)) void session.close()
  }

  /** Ends every session, and forgets what it knew of the server, which may be another the next time. */
  async reset(): Promise<void> {
    this.shared.forgetSecond()
    this.stateless.forgetVerdict()
    this.keepSessionsOf(new Set())
    await Promise.all([...this.ownChildren].map((own) => own.stop()))
  }

  private opening(request: McpRequest, begin: (session: McpSession) => void): void {
    const { name, config } = this.stdio
    const { maxInstances, mcp } = config
    this.requireOpen()
    // The child of an ended session may take seconds to stop, and must neither bar the next nor pile up.
    if (this.sessions.size >= maxInstances || this.ownChildren.size > 2 * maxInstances) {
      const remedy = 'Retry later, or raise maxInstances or lower mcp.idle.'
      throw new GatewayError('too_many_instances', `${name} already has ${maxInstances} sessions. ${remedy}`)
    }
    const backendFor = (session: McpSession): Backend =>
      mcp.sessions === 'shared' ? this.shared.forSessions().join(session) : this.ownBackend(session)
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
      call: (message, caller) => own.requireStarted().calls.call(message, caller),
      tell: (message) => own.calls.tell(message),
      setPaused: (paused) => own.child.stdio.pause('recipients', paused),
      // After the session has cancelled its open calls.
      release: () => Promise.resolve().then(() => own.stop()),
    }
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
