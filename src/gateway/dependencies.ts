import type { ProcessConfig } from '../config/schema.js'
import type { LocalProcess } from '../process/local.js'

/** Puts starts and stops in the order that `dependsOn` asks for. */
export class Dependencies {
  private readonly waiters = new Set<() => void>()

  constructor(private readonly processes: ReadonlyMap<string, LocalProcess>) {}

  /** Some process has changed its state. */
  changed(): void {
    for (const waiter of this.waiters) waiter()
  }

  /**
   * Undefined if all are there already. One that has exited cleanly counts, so a set-up step can be a dependency.
   * A dependency that starts on demand is started; one that is `manual` or was stopped only if `explicit`.
   */
  awaitAll({ dependsOn }: ProcessConfig, explicit: boolean): Promise<string | undefined> | undefined {
    const missing = (): LocalProcess[] =>
      dependsOn
        .flatMap((name) => this.processes.get(name) ?? [])
        .filter(({ life, due }) => due || (life.state !== 'running' && life.state !== 'exited'))
    for (const process of missing()) {
      const { state } = process.life
      if (state === 'starting' || state === 'backoff') continue
      // One that is due already may itself be waiting for a process that only an explicit start brings up.
      if (explicit || (!process.due && process.config.start === 'demand')) void process.start(explicit)
    }
    if (missing().length === 0) return undefined
    return new Promise((resolve) => {
      const waiter = (): void => {
        const absent = missing()
        const failed = absent.find(({ life, due }) => life.state === 'failed' && !due)
        if (absent.length > 0 && !failed) return
        this.waiters.delete(waiter)
        resolve(failed && `its dependency ${failed.name} has failed; mend that and start this process again`)
      }
      this.waiters.add(waiter)
      waiter()
    })
  }
}

/** Applies `stop` to each process once it is done for all of `processes` that depend on it. */
export async function dependentsFirst(
  processes: LocalProcess[],
  stop: (process: LocalProcess) => Promise<void>,
): Promise<void> {
  const needs = new Map(processes.map((process) => [process, process.config.dependsOn]))
  const stops = new Map<LocalProcess, Promise<void>>()
  const stopped = (process: LocalProcess): Promise<void> => {
    const dependents = processes.filter((other) => needs.get(other)?.includes(process.name))
    const done = stops.get(process) ?? Promise.all(dependents.map(stopped)).then(() => stop(process))
    stops.set(process, done)
    return done
  }
  await Promise.all(processes.map(stopped))
}
