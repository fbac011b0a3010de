import { isDeepStrictEqual } from 'node:util'
import { messageOf } from '../../src/core/errors.js'
import { faultIn, JsonObject } from '../../src/json/text.js'
import { callersMessages, callIdOf, errorResponse } from '../../src/protocols/jsonrpc-messages.js'
import { ERROR, errorCodeOf, objectAt } from '../../src/protocols/mcp/messages.js'
import { ParamHeaders } from '../../src/protocols/mcp/param-headers.js'
import { notify } from '../remote/terminal.js'
import type { Endpoint, Headers } from './endpoint.js'
import { exchange, keyOf, type Post } from './exchange.js'
import { requestHeaders, revisionOf } from './request-headers.js'
import { Refusal } from './responses.js'
import { Session } from './session.js'
import { print } from './stdout.js'

const MOST_OPEN = 10_000
const MOST_TOOL_PAGES = 100
/** A notification holds up what follows it, and a server owes it no more than a 202. */
const NOTIFICATION_MS = 30_000
const INITIALIZED = Buffer.from('{"jsonrpc":"2.0","method":"notifications/initialized"}')

/** One line from the host, until the server has taken it and has answered its calls. */
interface Outgoing {
  body: Buffer
  /** The message, or the first of a batch. */
  message: JsonObject
  method: string | undefined
  open: Post['open']
  /** Set if it needs no session. */
  revision: string | undefined
  abort: AbortController
}

/** Takes a stdio host's messages to a Streamable HTTP endpoint, in order. Each call gets one response, come what may. */
export class Relay {
  isClosed = false
  private readonly outgoing = new Map<Outgoing, Promise<void>>()
  private readonly paramHeaders = new ParamHeaders()
  private session: Session | undefined
  private initialization: Outgoing | undefined
  /** That of the latest request without a session. A notification does not name its own. */
  private revision: string | undefined
  /** Settles once the next message may be sent. */
  private turn = Promise.resolve()

  constructor(
    private readonly endpoint: Endpoint,
    private readonly timeout: number,
  ) {}

  take(body: Buffer): void {
    const messages = messagesIn(body)
    const [message] = messages
    if (!message) return
    const method = message.string('method')
    const open = new Map(messages.flatMap((one) => callIdOf(one) ?? []).map((id) => [keyOf(id), id]))
    if (open.size > 0) this.revision = method === 'initialize' ? undefined : revisionOf(message)
    const out = { body, message, method, open, revision: this.revision, abort: new AbortController() }
    if (method === 'notifications/cancelled' && this.cancel(message)) return
    if (this.outgoing.size >= MOST_OPEN) {
      void this.fail(out, new Error(`Not sent: ${MOST_OPEN} messages are waiting for ${this.endpoint.name}.`))
      return
    }
    // A response does not wait, since the server may need it to finish what is ahead.
    const ahead = method === undefined ? Promise.resolve() : this.turn
    const sent = new Promise<void>((passTurn) => {
      const over = (): void => {
        this.outgoing.delete(out)
        passTurn()
      }
      const sending = ahead.then(() => this.send(out, passTurn)).catch((error) => this.fail(out, error))
      this.outgoing.set(out, sending.finally(over))
    })
    if (method !== undefined) this.turn = sent
  }

  /** Settles once all that has an end has ended. */
  async idle(): Promise<void> {
    await Promise.all([...this.outgoing].map(([{ method }, over]) => method === 'subscriptions/listen' || over))
  }

  async close(): Promise<void> {
    this.isClosed = true
    for (const out of this.outgoing.keys()) {
      if (out.method !== 'subscriptions/listen') void this.fail(out, new Error('linegate connect has been stopped.'))
      out.abort.abort()
    }
    await this.session?.end()
    this.endpoint.close()
  }

  /** Closes the call's stream. Returns whether that is all there is to do, as it is without a session. */
  private cancel(cancellation: JsonObject): boolean {
    const key = keyOf(objectAt(cancellation, 'params')?.token('requestId') ?? '""')
    const call = [...this.outgoing.keys()].find(({ open }) => open.has(key))
    call?.open.delete(key)
    if (call?.open.size === 0) call.abort.abort()
    return (call ?? { revision: this.revision }).revision !== undefined
  }

  private async send(out: Outgoing, passTurn: () => void): Promise<void> {
    out.abort.signal.throwIfAborted()
    if (out.method === 'initialize' && out.open.size > 0) return this.initialize(out, ({ bytes }) => print(bytes))
    // The response to a call may take any time, so what follows waits only until the call is on its way.
    const onSent = out.open.size > 0 ? passTurn : undefined
    if (out.revision !== undefined) return this.sendAlone(out, out.revision, onSent)
    if (this.session?.isGone && out.method !== undefined) await this.renewSession(out.abort)
    const { session } = this
    try {
      await exchange(this.endpoint, { ...this.postOf(out, session?.headers ?? {}), onSent })
    } catch (error) {
      if (!(error instanceof Refusal && error.status === 404 && session?.headers['mcp-session-id'])) throw error
      session.isGone = true
      const fate = 'The next call begins a new one, without its subscriptions and state.'
      throw new Error(`Not done: ${this.endpoint.name} has ended the session. ${fate}`)
    }
  }

  private async initialize(out: Outgoing, onResponse: Post['onResponse']): Promise<void> {
    const [previous, session] = [this.session, new Session(this.endpoint)]
    void previous?.end()
    let isAccepted = false
    this.session = session
    try {
      await exchange(this.endpoint, {
        ...this.postOf(out, session.headers),
        onHead({ headers }) {
          if (headers['mcp-session-id']) session.headers['mcp-session-id'] = String(headers['mcp-session-id'])
        },
        onResponse(response) {
          const revision = objectAt(response, 'result')?.string('protocolVersion')
          if (revision && /^[!-~]+$/.test(revision)) session.headers['mcp-protocol-version'] = revision
          isAccepted = response.has('result')
          return onResponse(response)
        },
      })
    } finally {
      if (!isAccepted) this.session = previous
      if (!isAccepted) await session.end()
    }
    if (!isAccepted) return
    this.initialization = out
    await session.listen()
  }

  /** A stdio host initialises once, so its handshake is repeated for it. */
  private async renewSession(abort: AbortController): Promise<void> {
    const first = this.initialization as Outgoing
    const id = callIdOf(first.message) as string
    await this.initialize({ ...first, abort, open: new Map([[keyOf(id), id]]) }, (response) => {
      if (response.has('error')) throw new Refusal('The server refused a new session.', 200, response)
    })
    await exchange(
      this.endpoint,
      this.postOf({ ...first, abort, body: INITIALIZED }, (this.session as Session).headers),
    )
  }

  private async sendAlone(out: Outgoing, revision: string, onSent: (() => void) | undefined): Promise<void> {
    const headers = requestHeaders(out.message, revision, this.paramHeaders)
    try {
      await exchange(this.endpoint, { ...this.postOf(out, headers), onSent })
    } catch (error) {
      const code = error instanceof Refusal && error.error ? errorCodeOf(error.error.bytes) : undefined
      if (code !== ERROR.headerMismatch || out.method !== 'tools/call') throw error
      // The host has not listed the tools through this relay, or they have changed. The call was not run.
      await this.listTools(out, revision)
      const better = requestHeaders(out.message, revision, this.paramHeaders)
      if (isDeepStrictEqual(better, headers)) throw error
      await exchange(this.endpoint, this.postOf(out, better))
    }
  }

  private async listTools(call: Outgoing, revision: string): Promise<void> {
    const meta = objectAt(call.message, 'params')?.token('_meta')
    let cursor: string | undefined
    for (let page = 0; page === 0 || (cursor && page < MOST_TOOL_PAGES); page++) {
      const params = `{${cursor ? `"cursor":${cursor},` : ''}"_meta":${meta}}`
      const body = Buffer.from(`{"jsonrpc":"2.0","id":0,"method":"tools/list","params":${params}}`)
      const headers = requestHeaders(JsonObject.from(body) as JsonObject, revision, this.paramHeaders)
      const onResponse = (response: JsonObject): void => {
        this.paramHeaders.learn(response)
        cursor = objectAt(response, 'result')?.token('nextCursor')
      }
      await exchange(this.endpoint, { ...this.postOf(call, headers), body, open: new Map([['0', '0']]), onResponse })
    }
  }

  private postOf({ body, method, open, revision, abort }: Outgoing, headers: Headers): Post {
    const maxWait = open.size > 0 ? this.timeout : Math.min(this.timeout || NOTIFICATION_MS, NOTIFICATION_MS)
    return {
      body,
      headers,
      open,
      signal: abort.signal,
      idleTimeout: method === 'subscriptions/listen' ? 0 : maxWait,
      mayResume: revision === undefined,
      onResponse: (response) => {
        if (method === 'tools/list' && revision !== undefined) this.paramHeaders.learn(response)
        return print(response.bytes)
      },
    }
  }

  /** The server's own error goes on as it came, since hosts tell from its code which revision to try. */
  private async fail({ open, method, abort }: Outgoing, error: unknown): Promise<void> {
    if (abort.signal.aborted) return
    const ids = [...open.values()]
    const refusal = error instanceof Refusal ? error : undefined
    const data = refusal && { httpStatus: refusal.status }
    open.clear()
    notify(`${method ?? 'A response'} failed. ${messageOf(error)}`)
    const errors = ids.map(
      (id) => refusal?.error?.with('id', id) ?? errorResponse(id, ERROR.transport, messageOf(error), data),
    )
    await Promise.all(errors.map(print))
  }
}

/** None for a blank line, or for one that is not JSON-RPC, which is answered here. */
function messagesIn(line: Buffer): JsonObject[] {
  try {
    return callersMessages(line).messages
  } catch (error) {
    const fault = faultIn(line, 0, line.length)
    const id = JsonObject.from(line)?.token('id') ?? 'null'
    if (!fault) void print(errorResponse(id, ERROR.invalidRequest, messageOf(error)))
    else if (line.toString().trim()) void print(errorResponse(id, ERROR.parse, `The line is not JSON: ${fault}.`))
    return []
  }
}
