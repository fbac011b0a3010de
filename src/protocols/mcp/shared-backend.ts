import { VERSION } from '../../core/version.js'
import { JsonObject } from '../../json/text.js'
import { deferred } from '../../util/deferred.js'
import { callIdOf, emptyResponse, errorResponse } from '../jsonrpc-messages.js'
import type { Caller, Cancel, McpCalls } from './calls.js'
import { ERROR, messageFrom, objectAt, replacedAt, SESSION_REVISIONS } from './messages.js'
import type { Backend, McpSession } from './session.js'

const INITIALIZE = messageFrom({
  id: 1,
  method: 'initialize',
  params: {
    protocolVersion: SESSION_REVISIONS.at(-1),
    capabilities: {},
    clientInfo: { name: 'linegate', version: VERSION },
  },
})
const INITIALIZED = messageFrom({ method: 'notifications/initialized' })
/** The child has heard the first already, and has asked for no roots. */
const NOT_FOR_THE_CHILD = /^notifications\/(initialized|roots\/list_changed)$/
const MOST_SUBSCRIPTIONS = 1000

/** One child for all the sessions of a process. It is initialised once, as a client with no capabilities. */
export class SharedBackend {
  isInitialized = false
  /** Each session, with the resources that it has subscribed to. */
  private readonly sessions = new Map<McpSession, Set<string>>()
  private initialized: Promise<Buffer | undefined> | undefined

  constructor(private readonly calls: McpCalls) {}

  join(session: McpSession): Backend {
    const resources = new Set<string>()
    this.sessions.set(session, resources)
    return {
      call: (message, caller) => this.call(message, caller, resources),
      tell: (message) => {
        const method = message.string('method')
        if (method !== undefined && !NOT_FOR_THE_CHILD.test(method)) this.calls.tell(message)
      },
      release: () => void this.sessions.delete(session),
    }
  }

  unrelated(message: JsonObject): boolean {
    const method = message.string('method') ?? ''
    const uri = method === 'notifications/resources/updated' ? objectAt(message, 'params')?.string('uri') : undefined
    const isForAll = /^notifications\/\w+\/list_changed$/.test(method)
    const concerned = [...this.sessions].filter(
      ([, resources]) => isForAll || (uri !== undefined && covers(resources, uri)),
    )
    for (const [session] of concerned) session.deliver(message)
    return concerned.length > 0
  }

  closeSessions(): void {
    for (const session of [...this.sessions.keys()]) void session.close()
  }

  private call(message: JsonObject, caller: Caller, resources: Set<string>): Cancel {
    const method = message.string('method')
    const id = callIdOf(message) as string
    if (method === 'initialize') {
      this.initialized ??= this.initialize()
      const answered = this.initialized.then((json) =>
        initializeResultFor(message, JsonObject.from(json) as JsonObject),
      )
      return answerLater(caller, answered)
    }
    const uri = method?.endsWith('subscribe') ? objectAt(message, 'params')?.string('uri') : undefined
    if (uri !== undefined && method === 'resources/subscribe') {
      const refusal = `A session may have ${MOST_SUBSCRIPTIONS} subscriptions.`
      if (resources.size >= MOST_SUBSCRIPTIONS) return answerLater(caller, errorResponse(id, ERROR.transport, refusal))
      resources.add(uri)
    } else if (uri !== undefined && method === 'resources/unsubscribe') {
      resources.delete(uri)
      const isWanted = [...this.sessions.values()].some((others) => others.has(uri))
      if (isWanted) return answerLater(caller, emptyResponse(id))
    }
    return this.calls.call(message, caller)
  }

  private initialize(): Promise<Buffer | undefined> {
    const { promise: answered, resolve } = deferred<Buffer | undefined>()
    const answer = (json: Buffer | undefined): void => {
      this.isInitialized = JsonObject.from(json)?.has('result') === true
      if (this.isInitialized) this.calls.tellRuns(INITIALIZED)
      else this.initialized = undefined
      resolve(json)
    }
    this.calls.call(INITIALIZE, { notify: () => {}, answer })
    return answered
  }
}

/** An update may name a part of the resource that was subscribed to, such as a file in a folder. */
function covers(resources: Set<string>, uri: string): boolean {
  const holds = (whole: string): boolean =>
    uri.startsWith(whole) && (whole.endsWith('/') || '/#'.includes(uri.charAt(whole.length)))
  return resources.has(uri) || [...resources].some(holds)
}

/** The child's answer to `initialize`, for one client. That keeps its own revision, if it is older than the child's. */
function initializeResultFor(request: JsonObject, response: JsonObject): Buffer {
  const asked = objectAt(request, 'params')?.string('protocolVersion') ?? ''
  const isOlder =
    SESSION_REVISIONS.includes(asked) && asked < (objectAt(response, 'result')?.string('protocolVersion') ?? '')
  const result = isOlder ? replacedAt(response, ['result', 'protocolVersion'], JSON.stringify(asked)) : response.bytes
  return (JsonObject.from(result) as JsonObject).with('id', callIdOf(request) as string)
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
