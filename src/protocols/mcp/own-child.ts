import type { Child } from '../../child/child.js'
import type { ChildSet } from '../../child/child-set.js'
import type { Stdio } from '../../child/stdio.js'
import type { McpCounts } from '../../core/wire.js'
import type { JsonObject } from '../../json/text.js'
import type { Lines } from '../../lines/splitter.js'
import { McpCalls } from './calls.js'

export interface McpHost {
  readonly stdio: Stdio
  readonly children: ChildSet
  readonly counts: McpCounts
}

export interface ChildListener {
  readonly isShared: boolean
  unrelated(message: JsonObject): boolean
  /** Its one run is over, and its open calls have failed. */
  ended(): void
}

/**
 * A child beside the process's own, with one run: a session's, that of all sessions, or one that is asked its revision.
 * Its messages are its clients' alone. All else that it prints goes to the process's output.
 */
export class OwnChild {
  readonly calls: McpCalls
  readonly child: Child

  constructor(
    private readonly host: McpHost,
    listener: ChildListener,
  ) {
    const { stdio, children, counts } = host
    const { config, output } = stdio
    const copy = (stream: 'stdout' | 'stderr', lines: Lines): void => {
      output.history.addLines(stream, lines, Date.now())
      output.publish()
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
      protocol: () => this.calls,
      onStderr: (lines) => copy('stderr', lines),
      stateChanged: (state) => {
        if (state !== 'exited' && state !== 'failed' && state !== 'stopped') return
        // Deferred, since a child that cannot start ends before its first call is on the books.
        queueMicrotask(() => {
          this.calls.dispose()
          listener.ended()
          children.forget(this.child)
        })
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
    void this.child.start(false)
  }

  stop(): Promise<void> {
    return this.host.children.remove(this.child)
  }
}
