import type { JsonObject } from '../../json/text.js'
import { McpCalls } from './calls.js'
import { type McpHost, OwnChild } from './own-child.js'
import { SharedBackend } from './shared-backend.js'

/**
 * The children that have several clients. A stdio server keeps to the revision of its first exchange, so the process's
 * own child serves the kind of client that comes first, and the other kind gets a second child.
 */
export class SharedChildren {
  /** Those of the process's own child, or of its replicas. */
  readonly calls: McpCalls
  /** Whom the present run of the process's own child is for. */
  private ownServes: SharedBackend | 'stateless' | undefined
  private secondForSessions: SharedBackend | undefined
  private secondForStateless: OwnChild | undefined

  constructor(private readonly host: McpHost) {
    this.calls = new McpCalls(host.stdio, {
      children: host.children,
      counts: host.counts,
      isShared: true,
      unrelated: (message) => this.ownServes instanceof SharedBackend && this.ownServes.unrelated(message),
      runEnded: () => this.ownRunEnded(),
    })
  }

  forStateless(): McpCalls {
    if (!this.secondForStateless) this.ownServes ??= 'stateless'
    if (this.ownServes === 'stateless') return this.calls
    const ended = (): void => {
      if (this.secondForStateless === own) this.secondForStateless = undefined
    }
    const own: OwnChild =
      this.secondForStateless ?? new OwnChild(this.host, { isShared: true, unrelated: () => false, ended })
    this.secondForStateless = own
    return own.requireStarted().calls
  }

  forSessions(): SharedBackend {
    if (this.secondForSessions) return this.secondForSessions
    if (!this.host.stdio.config.replicas) this.ownServes ??= new SharedBackend(this.calls)
    if (this.ownServes instanceof SharedBackend) return this.ownServes
    let backend: SharedBackend | undefined
    const unrelated = (message: JsonObject): boolean => backend?.unrelated(message) === true
    const ended = (): void => {
      if (this.secondForSessions === backend) this.secondForSessions = undefined
      backend?.closeSessions()
    }
    backend = new SharedBackend(new OwnChild(this.host, { isShared: true, unrelated, ended }).requireStarted().calls)
    this.secondForSessions = backend
    return backend
  }

  /** The caller stops the second child. */
  forgetSecond(): void {
    this.secondForSessions = undefined
    this.secondForStateless = undefined
  }

  private ownRunEnded(): void {
    const served = this.ownServes
    const hadSessions = served instanceof SharedBackend && served.isInitialized
    // Calls that are open still will be the first exchange of the next run.
    if (this.calls.size > 0 && !hadSessions) return
    this.ownServes = undefined
    if (served instanceof SharedBackend) served.closeSessions()
  }
}
