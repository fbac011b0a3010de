import { VERSION } from '../../core/version.js'
import { JsonObject } from '../../json/text.js'
import { ERROR, errorCodeOf, STATELESS_REVISION, VERSION_KEY } from './messages.js'
import { type McpHost, OwnChild } from './own-child.js'

/** A server that has read the probe and says nothing for so long is taken for an older one, until it does answer. */
const SILENCE_MS = 1500
const LONGEST_MS = 60_000
const CHECK_MS = 25

const PROBE = {
  jsonrpc: '2.0',
  id: 1,
  method: 'server/discover',
  params: {
    _meta: {
      [VERSION_KEY]: STATELESS_REVISION,
      'io.modelcontextprotocol/clientInfo': { name: 'linegate', version: VERSION },
      'io.modelcontextprotocol/clientCapabilities': {},
    },
  },
}

/**
 * Finds out whether the server takes requests without a session. It asks a child that it then throws away, since some
 * older servers exit on such a request, and others would serve it by their own rules.
 */
export class RevisionProbe {
  /** Undefined until there is a first verdict. */
  isStateless: boolean | undefined
  /** The child could not even read the probe, so the next request should try again. */
  isInconclusive = false
  readonly decided: Promise<void>
  private readonly own: OwnChild

  constructor(host: McpHost) {
    let decide: (isStateless: boolean) => void
    this.decided = new Promise((resolve) => {
      decide = (isStateless) => {
        this.isStateless = isStateless
        resolve()
      }
    })
    const began = performance.now()
    let readAt: number | undefined
    const check = setInterval(() => {
      const now = performance.now()
      if (this.own.child.run?.input.isFree === false && this.own.calls.requests.open > 0) readAt ??= now
      if (now - (readAt ?? now) > SILENCE_MS) decide(false)
      if (now - began > LONGEST_MS) void this.stop()
    }, CHECK_MS)
    const ended = (): void => {
      clearInterval(check)
      this.isInconclusive = !this.isStateless && !this.own.child.lastExit?.read
      decide(this.isStateless ?? false)
    }
    // The probe is none of the clients' calls.
    const counts = structuredClone(host.counts)
    const { stdio, children } = host
    this.own = new OwnChild({ stdio, children, counts }, { isShared: true, unrelated: () => false, ended })
    if (!this.own.child.run) return
    this.own.calls.call(JsonObject.from(Buffer.from(JSON.stringify(PROBE))) as JsonObject, {
      notify: () => {},
      answer: (json) => {
        if (!json || !this.own.child.run) return
        const isDiscovery = JsonObject.from(JsonObject.from(json)?.raw('result'))?.has('supportedVersions') === true
        decide(isDiscovery || errorCodeOf(json) === ERROR.unsupportedVersion)
        queueMicrotask(() => void this.stop())
      },
    })
  }

  get failure(): string | undefined {
    return this.own.child.lastExit?.error
  }

  stop(): Promise<void> {
    return this.own.stop()
  }
}
