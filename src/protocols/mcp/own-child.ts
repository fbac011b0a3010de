import type { Child, ChildOptions } from '../../child/child.js'
import type { ChildSet } from '../../child/child-set.js'
import type { Stdio } from '../../child/stdio.js'
import { GatewayError } from '../../core/errors.js'
import { hasEnded } from '../../core/run-end.js'
import type { McpCounts } from '../../core/wire.js'
import type { JsonObject } from '../../json/text.js'
import type { Lines } from '../../lines/splitter.js'
import { McpCalls } from './calls.js'

export interface McpHost {
  readonly stdio: Stdio
  readonly children: ChildSet
  readonly counts: McpCounts
  /** Those that have not ended. */
  readonly ownChildren: Set<OwnChild>
  readonly dependencies: ChildOptions['dependencies']
}

export interface ChildListener {
  readonly isShared: boolean
  unrelated(message: JsonObject): boolean
  /** Its one run is over, and its open calls have failed. */
  ended(): void
}

/**
 * A child beside the process's own, with one run: a session's, one for the second kind of client, or a probe.
 * Its messages are its clients' alone. All else that it prints goes to the process's output.
 */
export class OwnChild {
  readonly calls: McpCalls
  readonly child: Child
  private hasEnded = false

  constructor(
    private readonly host: McpHost,
    private readonly listener: ChildListener,
  ) {
    const { stdio, children, counts, dependencies } = host
    const { config, output } = stdio
    const copy = (stream: 'stdout' | 'stderr', lines: Lines): void => {
      output.history.addLines(stream, lines, Date.now())
      output.publish()
      // Only now, so that a child that prints nothing there is never held up.
      if (stdio.isPaused) this.child.stdio.pause('sharedOutput', true)
    }
    const log = config.log === 'none' ? 'none' : 'stderr'
    const settings = {
      ...config,
      restart: 'never',
      replicas: null,
      log,
      stdout: { ...config.stdout, history: 0 },
    } as const
    this.child = children.add(settings, {
      stdio: undefined,
      dependencies,
      protocol: () => this.calls,
      onStderr: (lines) => copy('stderr', lines),
      stateChanged: (state) => {
        if (!hasEnded(state) && state !== 'stopped') return
        // Deferred, since a child that cannot start ends before its first call is on the books.
        queueMicrotask(() => this.end())
      },
    })
    this.calls = new McpCalls(this.child.stdio, {
      children,
      counts,
      isShared: listener.isShared,
      unrelated: (message) => listener.unrelated(message),
      stray: (line) => {
        copy('stdout', line)
        if (log !== 'none') children.log.lines('stdout', line, undefined)
      },
    })
    host.ownChildren.add(this)
    void this.child.start(false)
  }

  /** Throws if it could not be started at all. */
  requireStarted(): this {
    const { state, name, lastExit } = this.child
    if (state !== 'failed') return this
    throw new GatewayError('process_exited', `${name} could not be started: ${lastExit?.error ?? 'it has failed'}.`)
  }

  async stop(): Promise<void> {
    await this.child.stop()
    // One that was waiting for its dependencies has had no run, and so changes no state.
    this.end()
  }

  private end(): void {
    if (this.hasEnded) return
    this.hasEnded = true
    this.host.ownChildren.delete(this)
    this.calls.dispose()
    this.listener.ended()
    this.host.children.forget(this.child)
  }
}
