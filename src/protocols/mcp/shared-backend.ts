import { JsonObject } from '../../json/text.js'
import { callIdOf } from '../jsonrpc-messages.js'
import type { Caller, Cancel } from './calls.js'
import { ERROR, errorResponse, objectAt, replacedAt } from './messages.js'
import { type ChildListener, type McpHost, OwnChild } from './own-child.js'
import type { Backend, McpSession } from './session.js'

const INITIALIZED = JsonObject.from(Buffer.from('{"jsonrpc":"2.0","method":"notifications/initialized"}')) as JsonObject
const MOST_SUBSCRIPTIONS = 1000

/** One child for all the sessions of a process. It is initialised once, as a client with no capabilities. */
export class SharedBackend implements ChildListener {
  readonly isShared = true
  readonly own: OwnChild
  /** Each session, with the resources that it has subscribed to. */
  private readonly sessions = new Map<McpSession, Set<string>>()
  private initialized: Promise<Buffer | undefined> | undefined

  constructor(
    host: McpHost,
    private readonly onEnd: () => void,
  ) {
    this.own = new OwnChild(host, this)
  }

  join(session: McpSession): Backend {
    const resources = new Set<string>()
    this.sessions.set(session, resources)
    return {
      call: (message, caller) => this.call(message, caller, resources),
      tell: (message) => {
        if (!/^notifications\/(initialized|roots\/list_changed)$/.test(message.string('method') ?? '')) {
          this.own.calls.tell(message)
        }
      },
      release: () => void this.sessions.delete(session),
    }
  }

  unrelated(message: JsonObject): boolean {
    const method = message.string('method') ?? ''
    const uri = method === 'notifications/resources/updated' ? objectAt(message, 'params')?.string('uri') : undefined
    const isForAll = /^notifications\/\w+\/list_changed$/.test(method)
    const concerned = [...this.sessions].filter(
      ([, resources]) => isForAll || (uri !== undefined && resources.has(uri)),
    )
    for (const [session] of concerned) session.deliver(message)
    return concerned.length > 0
  }

  ended(): void {
    this.onEnd()
    for (const session of [...this.sessions.keys()]) void session.close()
  }

  private call(message: JsonObject, caller: Caller, resources: Set<string>): Cancel {
    const method = message.string('method')
    const id = callIdOf(message) as string
    if (method === 'initialize') {
      this.initialized ??= this.initialize(message)
      const answered = this.initialized
      return answerLater(
        caller,
        answered.then((json) => JsonObject.from(json)?.with('id', id)),
      )
    }
    const uri = method?.endsWith('subscribe') ? objectAt(message, 'params')?.string('uri') : undefined
    if (uri !== undefined && method === 'resources/subscribe') {
      const refusal = `A session may have ${MOST_SUBSCRIPTIONS} subscriptions.`
      if (resources.size >= MOST_SUBSCRIPTIONS) return answerLater(caller, errorResponse(id, ERROR.transport, refusal))
      resources.add(uri)
    } else if (uri !== undefined && method === 'resources/unsubscribe') {
      resources.delete(uri)
      const isWanted = [...this.sessions.values()].some((others) => others.has(uri))
      if (isWanted) return answerLater(caller, Buffer.from(`{"jsonrpc":"2.0","id":${id},"result":{}}`))
    }
    return this.own.calls.call(message, caller)
  }

  private initialize(first: JsonObject): Promise<Buffer | undefined> {
    const bare = objectAt(first, 'params') && JsonObject.from(replacedAt(first, ['params', 'capabilities'], '{}'))
    let resolve: (json: Buffer | undefined) => void
    const answered = new Promise<Buffer | undefined>((settle) => {
      resolve = settle
    })
    const answer = (json: Buffer | undefined): void => {
      if (JsonObject.from(json)?.has('result') && this.own.child.stdio.stdin.isOpen) this.own.calls.tell(INITIALIZED)
      else this.initialized = undefined
      resolve(json)
    }
    this.own.calls.call(bare ?? first, { notify: () => {}, answer })
    return answered
  }
}

/** For a call that the gateway answers itself. */
function answerLater(caller: Caller, response: Promise<Buffer | undefined> | Buffer): Cancel {
  let isOpen = true
  const answer = (json: Buffer | undefined): void => {
    if (isOpen) caller.answer(json)
    isOpen = false
  }
  void Promise.resolve(response).then(answer)
  return () => answer(undefined)
}
