import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import { DURATION } from '../../src/config/units.js'
import { errnoOf, messageOf } from '../../src/core/errors.js'
import { VERSION } from '../../src/core/version.js'

export type Headers = Record<string, string>

export interface HttpRequest {
  method: 'POST' | 'GET' | 'DELETE'
  headers: Headers
  body?: Buffer
  signal: AbortSignal
  /** The longest that the server may send nothing, before or during its response; 0 for no limit. */
  idleTimeout: number
  onSent?(): void
}

/** The server has been silent for too long, so asking again would not help. */
export class IdleTimeout extends Error {}

const CONNECT_MS = 10_000
/** Shorter than servers keep an idle connection: a request that crosses the server's close could not safely be repeated. */
const IDLE_MS = 3000
const TCP_PROBE_MS = 30_000
const MOST_REDIRECTS = 5
const UNTRUSTED = /SELF_SIGNED_CERT|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/
const TRUST = ' If you trust its issuer, set NODE_EXTRA_CA_CERTS to the file with that certificate.'

/** An HTTP endpoint. `fetch` would not do, since it ends a response that is quiet for five minutes. */
export class Endpoint {
  /** The URL without the parts that may hold a secret. */
  readonly name: string
  private readonly transport: typeof http | typeof https
  private readonly agent: http.Agent

  constructor(
    private readonly url: URL,
    private readonly headers: Headers,
  ) {
    this.name = url.origin + url.pathname
    this.transport = url.protocol === 'https:' ? https : http
    this.agent = new this.transport.Agent({ keepAlive: true, timeout: IDLE_MS })
  }

  /** Settles with the response's head. A redirect is followed only within the origin, where the token belongs. */
  async send(request: HttpRequest): Promise<IncomingMessage> {
    for (let url = this.url, redirects = 0; ; redirects++) {
      const response = await this.sendTo(url, request)
      const { location } = response.headers
      const isRedirect = response.statusCode === 307 || response.statusCode === 308
      const next = isRedirect && location && URL.canParse(location, url.href) ? new URL(location, url) : undefined
      if (next?.origin !== url.origin || redirects === MOST_REDIRECTS) return response
      response.destroy()
      url = next
    }
  }

  close(): void {
    this.agent.destroy()
  }

  private sendTo(
    url: URL,
    { method, headers, body, signal, idleTimeout, onSent }: HttpRequest,
  ): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      const all = { 'user-agent': `linegate/${VERSION}`, ...this.headers, ...headers }
      const request = this.transport.request(url, { method, headers: all, agent: this.agent, signal })
      let response: IncomingMessage | undefined
      const connecting = setTimeout(() => request.destroy(new Error('it took too long to connect')), CONNECT_MS)
      request.on('socket', (socket) => {
        const connected = (): void => {
          clearTimeout(connecting)
          socket.setKeepAlive(true, TCP_PROBE_MS)
          request.setTimeout(idleTimeout, () => {
            const cause = `${this.name} has sent nothing for ${DURATION.format(idleTimeout)}`
            ;(response ?? request).destroy(new IdleTimeout(`${cause}. If it needs longer, raise --timeout.`))
          })
        }
        if (request.reusedSocket) connected()
        else socket.once(url.protocol === 'https:' ? 'secureConnect' : 'connect', connected)
      })
      request.on('response', (head) => {
        // Whoever reads the body hears of an error too.
        response = head.on('error', () => {})
        resolve(head)
      })
      request.on('error', (error) => {
        clearTimeout(connecting)
        const cause = messageOf(error).trim() || errnoOf(error)
        const failure = `The connection to ${this.name} failed: ${cause}.${UNTRUSTED.test(errnoOf(error) ?? '') ? TRUST : ''}`
        reject(error instanceof IdleTimeout ? error : new Error(failure))
      })
      request.end(body, onSent)
    })
  }
}
