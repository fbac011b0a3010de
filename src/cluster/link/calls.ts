import { GatewayError, isErrorCode, messageOf } from '../../core/errors.js'
import type { Logger } from '../../core/logger.js'
import type { Frame } from '../../lines/frames.js'
import type { Awaitable } from '../../util/awaitable.js'
import type { Channel } from './channel.js'
import type { Method, Methods } from './methods.js'

export interface Result<M extends Method> {
  value: Methods[M]['result']
  body?: Buffer | undefined
}

/** When a call gives up: once the far gateway is off NATS, once its lease has run out, or only with the link. */
export type GiveUpAfter = 'connected' | 'alive' | 'linked'

export interface Listener<M extends Method> {
  giveUpAfter: GiveUpAfter
  progress?(count: number): void
  done(result: Result<M>): void
  failed(error: GatewayError): void
}

interface Head {
  id: number
  method?: Method
  args?: unknown
  cancel?: true
  progress?: number
  value?: unknown
  hasBody?: boolean
  error?: { code: string; message: string }
}

/** The calling end of a link. */
export class Caller {
  private readonly open = new Map<number, Listener<Method>>()
  private lastId = 0

  constructor(readonly channel: Channel) {}

  /** Returns a function that gives the call up, after which the listener hears nothing. */
  call<M extends Method>(
    method: M,
    args: Methods[M]['args'],
    body: Buffer | undefined,
    listener: Listener<M>,
  ): () => void {
    const id = ++this.lastId
    this.open.set(id, listener as Listener<Method>)
    this.channel.send({ id, method, args }, body)
    return () => this.cancel(id)
  }

  take({ head, body }: Frame): void {
    const { id, progress, value, hasBody, error } = head as Head
    const listener = this.open.get(id)
    if (progress !== undefined) {
      listener?.progress?.(progress)
      return
    }
    this.open.delete(id)
    if (error) listener?.failed(new GatewayError(isErrorCode(error.code) ? error.code : 'unreachable', error.message))
    else listener?.done({ value, body: hasBody ? body : undefined } as Result<Method>)
  }

  fail(limits: GiveUpAfter[], error: GatewayError): void {
    for (const [id, listener] of this.open) {
      if (!limits.includes(listener.giveUpAfter)) continue
      this.cancel(id)
      listener.failed(error)
    }
  }

  private cancel(id: number): void {
    if (this.open.delete(id)) this.channel.send({ id, cancel: true })
  }
}

/** A call as its handler sees it. */
export interface Call {
  /** The calling gateway's id. */
  readonly from: string
  readonly body: Buffer
  progress(count: number): void
  /** For the handler to set. The caller has given up, or the link is gone. */
  onCancel?: () => void
}

export type Handlers = { [M in Method]: (args: Methods[M]['args'], call: Call) => Awaitable<Result<M>> }

/** The answering end of a link. Handlers begin in the order of their calls. */
export class Callee {
  private readonly open = new Map<number, Call>()

  constructor(
    readonly channel: Channel,
    private readonly from: string,
    private readonly handlers: Handlers,
    private readonly logger: Logger,
  ) {}

  take({ head, body }: Frame): void {
    const { id, method, args, cancel } = head as Head
    if (cancel) {
      this.cancel(id)
      return
    }
    const answer = (reply: Omit<Head, 'id'>, bytes?: Buffer): void => {
      if (this.open.delete(id)) this.channel.send({ id, ...reply }, bytes)
    }
    const progress = (count: number): void => {
      if (this.open.has(id)) this.channel.send({ id, progress: count })
    }
    const call = { from: this.from, body, progress }
    this.open.set(id, call)
    this.handle(method, args, call).then(
      (result) => answer({ value: result.value, hasBody: result.body !== undefined }, result.body),
      (error) => answer({ error: this.explain(error) }),
    )
  }

  close(): void {
    for (const id of this.open.keys()) this.cancel(id)
  }

  private async handle(method: Method | undefined, args: unknown, call: Call): Promise<Result<Method>> {
    if (!method || !Object.hasOwn(this.handlers, method)) throw new Error(`there is no method ${method}`)
    return this.handlers[method](args as never, call)
  }

  private cancel(id: number): void {
    const call = this.open.get(id)
    this.open.delete(id)
    call?.onCancel?.()
  }

  private explain(error: unknown): Head['error'] {
    if (error instanceof GatewayError) return { code: error.code, message: error.message }
    this.logger.error({ err: error }, `a call from another gateway failed: ${messageOf(error)}`)
    return { code: 'unreachable', message: "The process's gateway failed unexpectedly. Its log has the cause." }
  }
}
