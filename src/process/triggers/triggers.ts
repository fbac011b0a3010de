import { isDeepStrictEqual } from 'node:util'
import type { WatchPattern } from '../../config/supervision-schema.js'
import { messageOf } from '../../core/errors.js'
import type { ProcessStatus } from '../../core/wire.js'
import { Schedule } from './schedule.js'
import type { TriggerTarget } from './target.js'

/** What starts a process's runs from outside: the clock, and changes to files. */
export class Triggers {
  private schedule: Schedule | undefined
  private watched: WatchPattern[] = []
  private watching: AbortController | undefined
  private isClosed = false

  constructor(
    private readonly process: TriggerTarget,
    private readonly gatewayWrites: (path: string) => boolean,
  ) {}

  get status(): Pick<ProcessStatus, 'nextRun' | 'skippedRuns'> {
    const { config, children } = this.process
    if (!config.schedule) return {}
    return { nextRun: this.schedule?.next?.toISOString() ?? null, skippedRuns: children.ledger.skippedRuns }
  }

  /** Follows the process's configuration. What has not changed goes on undisturbed. */
  update(): void {
    if (this.isClosed) return
    const { schedule, watch } = this.process.config
    if (!isDeepStrictEqual(schedule, this.schedule?.config)) {
      this.schedule?.cancel()
      this.schedule = schedule ? new Schedule(schedule, this.process) : undefined
    }
    if (isDeepStrictEqual(watch, this.watched)) return
    this.watching?.abort()
    this.watched = watch
    if (watch.length > 0) void this.watch(watch)
  }

  close(): void {
    this.isClosed = true
    this.schedule?.cancel()
    this.watching?.abort()
  }

  private async watch(patterns: WatchPattern[]): Promise<void> {
    const { process, gatewayWrites } = this
    const since = Date.now()
    this.watching = new AbortController()
    const { signal } = this.watching
    try {
      const { Watch } = await import('./watch.js')
      if (signal.aborted) return
      const watch = new Watch(process, patterns, gatewayWrites, since)
      signal.addEventListener('abort', () => watch.close())
    } catch (error) {
      process.children.logger.error({ process: process.name }, `cannot watch its files: ${messageOf(error)}`)
    }
  }
}
