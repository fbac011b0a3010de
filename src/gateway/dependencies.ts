import type { ProcessConfig } from '../config/schema.js'
import type { Condition } from '../config/supervision-schema.js'
import type { LocalProcess } from '../process/local.js'
import { dependencyOrder } from '../util/dependency-order.js'

/** Puts starts and stops in the order that `dependsOn` asks for. */
export class Dependencies {
  /** By the name of each process that they wait for. */
  private readonly waiters = new Map<string, Set<() => void>>()
  /** Starts that one start has led to, and whether each is explicit. A loop works them off, as a chain may be long. */
  private readonly starts = new Map<LocalProcess, boolean>()

  constructor(private readonly processes: ReadonlyMap<string, LocalProcess>) {}

  /** A process has changed its state, or is gone. */
  changed(name: string): void {
    for (const waiter of this.waiters.get(name) ?? []) waiter()
  }

  /** For each of `names`, whether it can come to run with no start from anyone else, and no wait for a run to end. */
  willRun(names: string[]): boolean[] {
    const stuck = new Set<string>()
    for (const name of dependencyOrder(names, (one) => this.processes.get(one)?.config.dependsOn.keys() ?? [])) {
      const process = this.processes.get(name)
      if (process?.due && this.awaitsCompletion(process.config)) stuck.add(name)
      if (!process || process.isOnStandby || !['stopped', 'stopping'].includes(process.life.state)) continue
      const { start, dependsOn } = process.config
      if (!(process.due || start === 'demand') || [...dependsOn.keys()].some((other) => stuck.has(other)))
        stuck.add(name)
    }
    return names.map((name) => !stuck.has(name))
  }

  /**
   * Undefined if all are there already. One that has exited cleanly counts as `running` too.
   * A dependency that starts on demand is started; one that is `manual` or was stopped only if `explicit`.
   */
  awaitAll({ dependsOn }: ProcessConfig, explicit: boolean): Promise<string | undefined> | undefined {
    const missing = (): LocalProcess[] =>
      [...dependsOn.keys()]
        .flatMap((name) => this.processes.get(name) ?? [])
        .filter((process) => !meets(process, dependsOn.get(process.name)))
    for (const process of missing()) {
      const { state } = process.life
      if (state === 'starting' || state === 'backoff' || (state === 'running' && !process.due)) continue
      // One that is due already may itself be waiting for a process that only an explicit start brings up.
      if (explicit || (!process.due && process.config.start === 'demand')) this.start(process, explicit)
    }
    if (missing().length === 0) return undefined
    return new Promise((resolve) => {
      const waiter = (): void => {
        const absent = missing()
        const failed = absent.find((one) => one.life.state === 'failed' && !one.due && !this.starts.has(one))
        if (absent.length > 0 && !failed) return
        for (const name of dependsOn.keys()) {
          this.waiters.get(name)?.delete(waiter)
          if (this.waiters.get(name)?.size === 0) this.waiters.delete(name)
        }
        resolve(failed && `its dependency ${failed.name} has failed; mend that and start this process again`)
      }
      for (const name of dependsOn.keys()) this.waiters.set(name, (this.waiters.get(name) ?? new Set()).add(waiter))
      waiter()
    })
  }

  private awaitsCompletion({ dependsOn }: ProcessConfig): boolean {
    return [...dependsOn].some(([name, condition]) => {
      const process = this.processes.get(name)
      return condition === 'completed' && process && !meets(process, condition)
    })
  }

  private start(process: LocalProcess, explicit: boolean): void {
    const isOutermost = this.starts.size === 0
    this.starts.set(process, explicit)
    if (!isOutermost) return
    for (const [next, isExplicit] of this.starts) void next.start(isExplicit)
    const started = [...this.starts.keys()]
    this.starts.clear()
    // One may have failed at once, while that did not count.
    for (const { name } of started) this.changed(name)
  }
}

function meets({ life: { state }, due, isOnStandby }: LocalProcess, condition: Condition | undefined): boolean {
  return !due && (state === 'exited' || (condition === 'running' && (isOnStandby || state === 'running')))
}

/** Applies `stop` to each process once it is done for all of `processes` that depend on it. */
export async function dependentsFirst(
  processes: LocalProcess[],
  stop: (process: LocalProcess) => Promise<void>,
): Promise<void> {
  const dependents = new Map(processes.map(({ name }): [string, LocalProcess[]] => [name, []]))
  for (const process of processes)
    for (const name of process.config.dependsOn.keys()) dependents.get(name)?.push(process)
  const dependentsOf = ({ name }: LocalProcess): LocalProcess[] => dependents.get(name) ?? []
  const stops = new Map<LocalProcess, Promise<void>>()
  for (const process of dependencyOrder(processes, dependentsOf)) {
    const earlier = Promise.all(dependentsOf(process).map((dependent) => stops.get(dependent)))
    stops.set(
      process,
      earlier.then(() => stop(process)),
    )
  }
  await Promise.all(stops.values())
}
