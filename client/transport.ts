import type { ErrorBody } from '../src/core/wire.js'
import { LinegateError, messageOf } from './errors.js'
import type { ClientOptions } from './types.js'

export type Query = Record<string, string | number | string[] | undefined>

export interface Call {
  method?: 'GET' | 'POST' | 'DELETE'
  query?: Query
  headers?: Record<string, string>
  body?: string | Uint8Array
  signal?: AbortSignal
}

/** Node names these causes before any byte of a request is written. Browsers name none. */
const NEVER_CONNECTED =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|ERR_SSL_WRONG|bad port)|CERT|SIGNATURE/

/** HTTP to one gateway. Every failure leaves as a LinegateError, and no call is made twice. */
export class Transport {
  readonly base: URL
  readonly #token: string | undefined

  constructor({ url, token }: ClientOptions) {
    this.base = parseBase(url)
    if (token !== undefined && !/^[\x20-\x7e]+$/.test(token)) {
      throw new LinegateError(
        'bad_option',
        'A token is one or more printable ASCII characters; check how it was copied.',
      )
    }
    this.#token = token
  }

  /** Resolves once the headers of a successful answer have come. */
  async open(path: string, { method = 'GET', query, headers, body, signal }: Call = {}): Promise<Response> {
    const response = await fetch(this.#url(path, query), {
      method,
      headers: { ...headers, ...(this.#token && { authorization: `Bearer ${this.#token}` }) },
      body: (body ?? null) as string | Uint8Array<ArrayBuffer> | null,
      signal: signal ?? null,
    }).catch((error: unknown) => {
      throw this.failure(error, method)
    })
    if (response.ok) return response
    throw this.#refusal(response, await this.read(response, method), method)
  }

  async text(path: string, call: Call = {}): Promise<string> {
    return this.read(await this.open(path, call), call.method)
  }

  async json<T>(path: string, call: Call = {}): Promise<T> {
    return this.parse(await this.text(path, call))
  }

  parse<T>(text: string): T {
    const value = parseObject(text)
    if (value === undefined) throw this.notAGateway('something other than JSON')
    return value as T
  }

  /** A browser cannot put a header on a WebSocket, so there the token travels in the query. */
  socketUrl(path: string, query: Query): string {
    return this.#url(path, { ...query, access_token: this.#token }).href.replace(/^http/, 'ws')
  }

  failure(cause: unknown, method: Call['method'] = 'GET'): LinegateError {
    const reason = rootCause(cause)
    if (method === 'GET' || NEVER_CONNECTED.test(reason)) {
      return new LinegateError('no_connection', `Cannot reach a gateway at ${this.base} (${reason}).`, { cause })
    }
    return this.#fateUnknown(reason, cause)
  }

  notAGateway(answer: string, statusCode?: number): LinegateError {
    const message = `${this.base} answered with ${answer}; check that this is a gateway's address.`
    return new LinegateError('bad_response', message, statusCode === undefined ? {} : { statusCode })
  }

  #fateUnknown(reason: string, cause?: unknown): LinegateError {
    const message = `No answer came from ${this.base} (${reason}), so it is unknown whether this arrived. It was not sent again.`
    return new LinegateError('fate_unknown', message, { cause })
  }

  #refusal({ status, headers }: Response, text: string, method: Call['method']): LinegateError {
    const { code, message } = (parseObject(text) ?? {}) as Partial<ErrorBody>
    if (typeof code === 'string' && typeof message === 'string') {
      const retryAfter = Number(headers.get('retry-after')) * 1000 || undefined
      return new LinegateError(code, message, { statusCode: status, retryAfter })
    }
    // A proxy's own 5xx does not say whether the gateway had the request first.
    if (method !== 'GET' && status >= 500) return this.#fateUnknown(`HTTP ${status}`)
    return this.notAGateway(`HTTP ${status}`, status)
  }

  read(response: Response, method?: Call['method']): Promise<string> {
    return response.text().catch((error: unknown) => {
      throw this.failure(error, method)
    })
  }

  #url(path: string, query: Query = {}): URL {
    const url = new URL(path, this.base)
    for (const [key, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(key, Array.isArray(value) ? value.join() || 'none' : String(value))
    }
    return url
  }
}

function parseBase(address: string | URL): URL {
  const url = URL.canParse(String(address)) ? new URL(address) : undefined
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new LinegateError('bad_option', `The gateway's address must look like http://HOST:PORT, not "${address}".`)
  }
  if (url.username || url.password) {
    throw new LinegateError('bad_option', "The gateway's address cannot hold a user or password; give a token instead.")
  }
  return new URL(url.origin + url.pathname.replace(/\/*$/, '/'))
}

function parseObject(text: string): object | undefined {
  try {
    const value: unknown = JSON.parse(text)
    return typeof value === 'object' && value !== null ? value : undefined
  } catch {
    return undefined
  }
}

/** Node's fetch says only "fetch failed", and keeps what happened in `cause`. */
function rootCause(error: unknown): string {
  if (error instanceof Error && error.cause !== undefined) return rootCause(error.cause)
  const code = (error as { code?: unknown } | null)?.code
  return typeof code === 'string' && code !== 'UND_ERR_SOCKET' ? code : messageOf(error)
}
