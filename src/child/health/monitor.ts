import type { ProcessConfig } from '../../config/schema.js'
import { DURATION, SIZE } from '../../config/units.js'
import type { Ledger } from '../../core/ledger.js'
import type { Warnings } from '../../core/warnings.js'
import type { StopCause } from '../../core/wire.js'
import { limitMemory } from '../../os/memory-sweep.js'
import type { Run } from '../run.js'
import { Probe, type ProbeFailure } from './probe.js'

export interface MonitorHost {
  readonly ledger: Ledger
  readonly warnings: Warnings
  /** The run's output is not being read. */
  isPaused(): boolean
  fail(error: string, cause: StopCause): void
}

type Live = NonNullable<ProcessConfig['live']>

/** Holds one run to its `live`, `maxMemory` and `maxRuntime`. */
export class Monitor {
  private readonly runtimeTimer: NodeJS.Timeout | undefined
  private readonly liftMemoryLimit: (() => void) | undefined
  private probe: Probe | undefined
  private failuresInARow = 0

  static isNeededFor({ live, maxMemory, maxRuntime }: ProcessConfig): boolean {
    return live !== null || maxMemory !== null || maxRuntime !== null
  }

  constructor(
    private readonly run: Run,
    private readonly host: MonitorHost,
  ) {
    const { maxMemory, maxRuntime } = run.config
    if (maxRuntime !== null) {
      const error = `ran for over ${DURATION.format(maxRuntime)}; if it needs longer, raise maxRuntime`
      this.runtimeTimer = setTimeout(() => host.fail(error, 'runtime'), maxRuntime)
    }
    if (maxMemory === null || run.pid === null) return
    this.liftMemoryLimit = limitMemory(run.pid, maxMemory, (bytes) => {
      const used = `${Math.ceil(bytes / 2 ** 20)}MiB`
      host.fail(`used ${used}, which is over ${SIZE.format(maxMemory)}; if it needs more, raise maxMemory`, 'memory')
    })
  }

  /** The run is ready, so probing can begin. */
  running(): void {
    const { live } = this.run.config
    if (!live) return
    this.probe = new Probe(live, this.run.spec)
    this.probeLater(live)
  }

  cancel(): void {
    clearTimeout(this.runtimeTimer)
    this.liftMemoryLimit?.()
    this.probe?.cancel()
  }

  private probeLater(live: Live): void {
    this.probe?.attempt(live.every, live.timeout, (failure) => {
      if (failure) this.count(failure, live)
      else this.failuresInARow = 0
      if (this.failuresInARow < live.failures) return this.probeLater(live)
      const probes = live.failures === 1 ? 'the probe' : `${live.failures} probes in a row failed; the last`
      this.host.fail(`${probes} ${failure?.reason}`, 'live')
    })
  }

  /** A child that the gateway holds up may be stuck in a write, through no fault of its own. */
  private count({ reason, isInconclusive }: ProbeFailure, { failures }: Live): void {
    const { host } = this
    const isExcused = isInconclusive || host.isPaused()
    host.ledger.probeFailures++
    if (!isExcused) this.failuresInARow++
    const standing = isExcused ? 'the gateway may be the cause' : `${this.failuresInARow} of ${failures} in a row`
    host.warnings.warn('live', () => `a live probe ${reason} (${standing})`)
  }
}
