import { VERSION } from '../../core/version.js'
import { JsonObject } from '../../json/text.js'
import { isAtWork } from '../../os/proc.js'
import { deferred } from '../../util/deferred.js'
import { ERROR, errorCodeOf, messageFrom, objectAt, STATELESS_REVISION, VERSION_KEY } from './messages.js'
import { type McpHost, OwnChild } from './own-child.js'
import { ParamHeaders } from './param-headers.js'

/** A server that has read a request and rests in silence for so long is not waited for, though it may answer yet. */
const SILENCE_MS = 1500
const LONGEST_MS = 60_000
const CHECK_MS = 25
const MOST_PAGES = 100

const META = {
  [VERSION_KEY]: STATELESS_REVISION,
  'io.modelcontextprotocol/clientInfo': { name: 'linegate', version: VERSION },
  'io.modelcontextprotocol/clientCapabilities': {},
}

/**
 * Finds out whether the server takes requests without a session, and if so, what headers its tools want. It asks a child
 * that it then throws away, since some older servers exit on such a request, and others would serve it by their own rules.
 */
export class RevisionProbe {
  /** Undefined until there is a first verdict. */
  isStateless: boolean | undefined
  /** The child could not even read the probe, so the next request should try again. */
  isInconclusive = false
  readonly decided = deferred()
  readonly paramHeaders = new ParamHeaders()
  private readonly own: OwnChild
  private readonly check = setInterval(() => this.checkSilence(), CHECK_MS)
  private readonly limit = setTimeout(() => void this.stop(), LONGEST_MS)
  private isDiscovered = false
  /** Counted in checks and not by the clock, since a gateway that was held up has not yet read the answer. */
  private silentMs = 0

  constructor(host: McpHost) {
    const ended = (): void => {
      clearTimeout(this.limit)
      this.isInconclusive = !this.isDiscovered && !this.own.child.lastExit?.read
      this.decide()
    }
    // The probe is none of the clients' calls.
    const { stdio, children, ownChildren, dependencies } = host
    const uncounted = { stdio, children, ownChildren, dependencies, counts: structuredClone(host.counts) }
    this.own = new OwnChild(uncounted, { isShared: true, unrelated: () => false, ended })
    this.ask('server/discover', {}, (response) => {
      const result = objectAt(response, 'result')
      this.isDiscovered = result?.has('supportedVersions') || errorCodeOf(response.bytes) === ERROR.unsupportedVersion
      if (this.isDiscovered && objectAt(result, 'capabilities')?.has('tools')) this.listTools(undefined, 1)
      else this.finish()
    })
  }

  get failure(): string | undefined {
    return this.own.child.lastExit?.error
  }

  private stop(): Promise<void> {
    return this.own.stop()
  }

  private listTools(cursor: string | undefined, page: number): void {
    this.ask('tools/list', { cursor }, (response) => {
      this.paramHeaders.learn(response)
      const next = objectAt(response, 'result')?.string('nextCursor')
      if (next === undefined || page === MOST_PAGES) this.finish()
      else this.listTools(next, page + 1)
    })
  }

  private ask(method: string, params: object, take: (response: JsonObject) => void): void {
    this.silentMs = 0
    const answer = (json: Buffer | undefined): void => {
      if (json && this.own.child.run) take(JsonObject.from(json) as JsonObject)
    }
    try {
      this.own.calls.call(messageFrom({ id: 1, method, params: { ...params, _meta: META } }), { notify() {}, answer })
    } catch {
      // The child takes no input, and its end gives the verdict.
      queueMicrotask(() => void this.stop())
    }
  }

  private checkSilence(): void {
    const { child, calls } = this.own
    child.stdio.stdin.settle()
    if (calls.requests.open > 0) this.silentMs += CHECK_MS
    if (this.silentMs < SILENCE_MS) return
    if (isAtWork(child.run?.pid)) this.silentMs = 0
    // One check later, by when all that it printed before it came to rest has been read.
    else if (this.silentMs > SILENCE_MS) this.decide()
  }

  private finish(): void {
    this.decide()
    queueMicrotask(() => void this.stop())
  }

  private decide(): void {
    clearInterval(this.check)
    this.isStateless = this.isDiscovered
    this.decided.resolve()
  }
}
