import { GatewayError } from '../../core/errors.js'
import { JsonObject } from '../../json/text.js'
import { checkHeaders, checkParamHeaders, type RequestParts } from './headers.js'
import { ERROR, LOG_LEVEL_KEY, McpError, STATELESS_REVISION, VERSION_KEY } from './messages.js'
import type { McpHost } from './own-child.js'
import { RevisionProbe } from './revision-probe.js'
import type { SharedChildren } from './shared-children.js'
import { StatelessReply } from './stateless-reply.js'
import type { McpRequest, McpResponse } from './transport.js'

/** Serves the clients that have no session, once the server is known to take their requests. */
export class StatelessClients {
  private probe: RevisionProbe | undefined

  constructor(
    private readonly host: McpHost & { requireOpen(): void },
    private readonly shared: SharedChildren,
  ) {}

  request(request: McpRequest, message: JsonObject, parts: RequestParts, response: McpResponse): Promise<void> | void {
    checkHeaders(request, parts)
    response.requestId = parts.id
    return this.whenKnown(response, ({ paramHeaders }) => {
      if (parts.method === 'tools/call') checkParamHeaders(request, parts, paramHeaders)
      const learn = (json: Buffer): void => paramHeaders.learn(JsonObject.from(json))
      const wantsLogs = parts.meta?.has(LOG_LEVEL_KEY) === true
      const reply = new StatelessReply(response, wantsLogs, parts.method === 'tools/list' ? learn : undefined)
      try {
        const cancel = this.shared.forStateless().call(message, reply)
        response.onClose = () => cancel()
      } catch (error) {
        reply.abandon()
        throw error
      }
    })
  }

  notification(message: JsonObject, meta: JsonObject | undefined, response: McpResponse): Promise<void> | void {
    const method = message.string('method')
    if (!method) throw new McpError(400, ERROR.invalidRequest, 'Without a session, no response is awaited.')
    // A cancellation could name any client's request, and a message with no revision could set the child's to an older.
    if (method === 'notifications/cancelled' || !meta?.has(VERSION_KEY)) {
      this.host.counts.dropped.unaddressed++
      return response.answer(202)
    }
    return this.whenKnown(response, () => {
      this.shared.forStateless().tell(message)
      response.answer(202)
    })
  }

  /** The server may be another the next time. The caller stops the probe's child. */
  forgetVerdict(): void {
    this.probe = undefined
  }

  private whenKnown(response: McpResponse, serve: (probe: RevisionProbe) => void): Promise<void> | void {
    if (this.probe?.isStateless) return serve(this.probe)
    let isGone = false
    response.onClose = () => {
      isGone = true
    }
    return this.verdict().then((probe) => {
      if (isGone) return
      if (!probe.isStateless) throw this.refusal(probe, response.requestId)
      serve(probe)
    })
  }

  private async verdict(): Promise<RevisionProbe> {
    this.host.requireOpen()
    if (!this.probe || this.probe.isInconclusive) this.probe = new RevisionProbe(this.host)
    const { probe } = this
    await probe.decided.promise
    // A restart has ended the probe's child, which says nothing about the server.
    return this.probe === probe ? probe : this.verdict()
  }

  private refusal({ isInconclusive, failure }: RevisionProbe, id: string | undefined): Error {
    const { name, stdin } = this.host.stdio
    const unasked = `${name} could not be asked for its revision: ${failure ?? 'a new child ended before it read anything'}`
    // Where one child runs, a second may have failed on a lock or a port, and a shared session would work.
    if (isInconclusive && !stdin.isOpen) return new GatewayError('process_exited', `${unasked}.`)
    // Not the code for an unsupported version, which would tell the client not to fall back.
    const cause = isInconclusive ? unasked : `${name} knows only revisions before ${STATELESS_REVISION}`
    return new McpError(400, ERROR.transport, `${cause}. Begin with initialize.`, id)
  }
}
