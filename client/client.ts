import type {
  AddressEntry,
  DeadLetter,
  MessageDeadLetter,
  OutputPage,
  ProcessDetails,
  ProcessStatus,
  ReloadResult,
} from '../src/core/wire.js'
import { hasCode, LinegateError, mayHaveArrived } from './errors.js'
import { RetryingPost, withIdempotencyKey } from './retry.js'
import { openSession } from './session.js'
import { subscribe } from './subscription.js'
import { type Call, Transport } from './transport.js'
import type {
  ClientOptions,
  PageOptions,
  Receipt,
  RequestOptions,
  SendOptions,
  Session,
  SessionOptions,
  StreamEvent,
  SubscribeOptions,
} from './types.js'

const POST: Call = { method: 'POST' }

/** One gateway, from a browser or from Node. */
export class Client {
  readonly #http: Transport

  constructor(options: ClientOptions) {
    this.#http = new Transport(options)
  }

  processes(): Promise<ProcessStatus[]> {
    return this.#list('v1/processes', 'processes')
  }

  addresses(): Promise<AddressEntry[]> {
    return this.#list('v1/addresses', 'addresses')
  }

  /** Routing's: the envelopes that went nowhere. */
  deadLetters(): Promise<DeadLetter[]> {
    return this.#list('v1/dead-letters', 'deadLetters')
  }

  async process(name: string): Promise<ProcessStatus> {
    return this.#http.json(pathOf(name))
  }

  /** Its CPU, memory and reply times, and with the `control` scope its command. */
  async details(name: string): Promise<ProcessDetails> {
    return this.#http.json(`${pathOf(name)}/details`)
  }

  async start(name: string): Promise<ProcessStatus> {
    return this.#http.json(`${pathOf(name)}/start`, POST)
  }

  async stop(name: string): Promise<ProcessStatus> {
    return this.#http.json(`${pathOf(name)}/stop`, POST)
  }

  async restart(name: string): Promise<ProcessStatus> {
    return this.#http.json(`${pathOf(name)}/restart`, POST)
  }

  /** Resolves once new replicas have started, and those that leave have finished. */
  async scale(name: string, replicas: number): Promise<ProcessStatus> {
    return this.#http.json(`${pathOf(name)}/scale`, postRequest({ replicas }))
  }

  /** The messages that a process with `ack` gave up on, oldest first. */
  async processDeadLetters(name: string): Promise<MessageDeadLetter[]> {
    return this.#list(`${pathOf(name)}/dead-letters`, 'deadLetters')
  }

  /** Sends them again as new messages: those with these ids, or all. */
  async retryDeadLetters(name: string, ids?: number[]): Promise<{ accepted: number }> {
    return this.#http.json(`${pathOf(name)}/dead-letters/retry`, postRequest({ ids }))
  }

  async clearDeadLetters(name: string): Promise<{ cleared: number }> {
    return this.#http.json(`${pathOf(name)}/dead-letters`, { method: 'DELETE' })
  }

  reload(): Promise<ReloadResult> {
    return this.#http.json('v1/reload', POST)
  }

  /** Sends each line as a message, all or none. It throws only if none was accepted, so only then is a retry safe. */
  async send(name: string, lines: string | Uint8Array, options: SendOptions = {}): Promise<Receipt> {
    const { timeout, key } = options
    const query = timeout === 0 ? { key } : { key, wait: 'delivered', timeout: duration(timeout) }
    try {
      const call = { ...post(lines, 'text/plain'), query }
      this.#http.parse(await new RetryingPost(this.#http, pathOf(name), options).text('messages', call))
      return { status: timeout === 0 ? 'pending' : 'delivered' }
    } catch (error) {
      if (hasCode(error, 'timeout')) return { status: 'pending' }
      if (hasCode(error, 'dropped')) return { status: 'dropped', reason: error.message }
      if (mayHaveArrived(error)) return { status: 'unknown', reason: error.message }
      throw error
    }
  }

  /** Writes bytes as they are, adding nothing. The gateway holds those after the last newline until a flush. */
  async write(name: string, bytes: Uint8Array): Promise<void> {
    await this.#http.text(`${pathOf(name)}/stdin`, post(bytes, 'application/octet-stream'))
  }

  /** Hands on all that the gateway's writer holds, and waits until the pipe has taken it. */
  async flush(name: string, { timeout }: Pick<SendOptions, 'timeout'> = {}): Promise<void> {
    await this.#http.text(`${pathOf(name)}/stdin/flush`, { ...POST, query: { timeout: duration(timeout) } })
  }

  /** Flushes, and ends the present run's input. */
  async closeInput(name: string): Promise<void> {
    await this.#http.text(`${pathOf(name)}/stdin/close`, POST)
  }

  /** Sends text as it is, or an object as JSON, and gives the reply as text. */
  async request(name: string, body: string | object, options: RequestOptions = {}): Promise<string> {
    const { lines, until, timeout, key } = options
    const query = { lines, until, key, timeout: duration(timeout) }
    return new RetryingPost(this.#http, pathOf(name), options).text('requests', { ...postRequest(body), query })
  }

  /** The same for a routed address: `body` goes in an envelope, and the reply's body comes back as JSON text. */
  async requestAddress(
    address: string,
    body: string | object,
    { timeout, idempotencyKey }: Pick<RequestOptions, 'timeout' | 'idempotencyKey'> = {},
  ): Promise<string> {
    const query = { timeout: duration(timeout) }
    const call = withIdempotencyKey({ ...postRequest(body), query }, idempotencyKey)
    return this.#http.text(`${pathOf(address, 'addresses')}/requests`, call)
  }

  /** One page of history. */
  async output(name: string, { after, epoch, tail, streams, limit }: PageOptions = {}): Promise<OutputPage> {
    return this.#http.json(`${pathOf(name)}/output`, { query: { after, epoch, tail, streams, limit } })
  }

  /** Events in order and once each, across lost connections. Every connection begins with `hello`. */
  subscribe(name: string, options: SubscribeOptions = {}): AsyncGenerator<StreamEvent, void, undefined> {
    return subscribe(this.#http, `${pathOf(name)}/stream`, options)
  }

  /** Opens a WebSocket, which is the only way to reach a per-connection process. */
  async connect(name: string, options: SessionOptions = {}): Promise<Session> {
    const { after, epoch, tail, streams, slow } = options
    const url = this.#http.socketUrl(`${pathOf(name)}/stream`, { format: 'json', after, epoch, tail, streams, slow })
    try {
      return await openSession(url, options)
    } catch (error) {
      if (!hasCode(error, 'no_session')) throw error
      // A WebSocket hides why its handshake was refused. A wrong address, name or token fails here too, in words.
      const { mode, state } = await this.process(name)
      if (mode === 'shared' || state === 'running') throw error
      throw new LinegateError('not_running', `${name} is in state ${state}. Start it first.`)
    }
  }

  async #list<T>(path: string, key: string): Promise<T[]> {
    const list = (await this.#http.json<Record<string, T[] | undefined>>(path))[key]
    if (!Array.isArray(list)) throw this.#http.notAGateway(`no list of ${key}`)
    return list
  }
}

function pathOf(name: string, collection = 'processes'): string {
  // No escaping keeps these from being read as a path's own parts.
  if (/^\.{0,2}$/.test(name)) throw new LinegateError('bad_option', `"${name}" cannot be a name or an address.`)
  return `v1/${collection}/${encodeURIComponent(name)}`
}

function post(body: string | Uint8Array, type: string): Call {
  return { ...POST, body, headers: { 'content-type': type } }
}

function postRequest(body: string | object): Call {
  return typeof body === 'string' ? post(body, 'text/plain') : post(JSON.stringify(body), 'application/json')
}

function duration(milliseconds: number | undefined): string | undefined {
  return milliseconds === undefined ? undefined : `${Math.ceil(milliseconds)}ms`
}
