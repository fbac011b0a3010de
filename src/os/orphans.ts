import { errnoOf, messageOf, quote } from '../core/errors.js'
import type { Logger } from '../core/logger.js'
import { environmentMarker, type Marker, markOf, nextMark } from './marks.js'
import { allProcesses, familyOf, hasOwnProc, readProc } from './proc.js'
import type { SpawnSpec } from './subprocess.js'

/** Where orphans are not adopted, finding them takes a look at every process. The runs of this long share one. */
const SEARCH_DELAY_MS = 1000
/** So that processes which fork faster than they are killed cannot hold the gateway up. */
const MOST_ROUNDS = 8

type Marks = Map<number, string | undefined>

/** Knows whose the descendants are that have lost their parents, and kills those whose run is over. */
class Orphans {
  marker: Marker = environmentMarker
  logger: Logger | undefined
  /** The pid of each run's child, by its mark. */
  private readonly running = new Map<string, number | undefined>()
  private listAdopted: (() => number[]) | undefined
  /** An adopted process keeps its pid until it is reaped, so its mark is read once. */
  private adoptedMarks: Marks = new Map()
  private killed = new Set<number>()
  private hasExplained = false
  private mayKillUnmarked = false
  private search: NodeJS.Timeout | undefined

  /** From now on the kernel makes orphans this process's children, which `list` gives. */
  adopt(list: () => number[], marker: Marker | undefined): void {
    this.listAdopted = list
    this.marker = marker ?? this.marker
    // After `helper & exec linegate`, an orphan with no mark may be the helper's.
    this.mayKillUnmarked = list().length === 0
    process.once('exit', () => {
      for (const [pid, mark] of this.adopted()) if (mark || this.mayKillUnmarked) this.killFamily(pid)
    })
  }

  /** Calls `spawn` so that its child has a new mark, which lasts until `release`. */
  mark<T extends { pid?: number | undefined }>(
    spec: SpawnSpec,
    spawn: (spec: SpawnSpec) => T,
  ): [child: T, mark: string | undefined] {
    const mark = spec.keepsDetached || !hasOwnProc ? undefined : nextMark()
    const child = this.marker.pass(mark, spec.env, (env) => spawn({ ...spec, env }))
    if (mark) this.running.set(mark, child.pid)
    else this.mayKillUnmarked = false
    return [child, mark]
  }

  /** Those of one run that have been adopted. */
  of(mark: string): number[] {
    return [...this.adopted()].filter(([, other]) => other === mark).map(([pid]) => pid)
  }

  /** The child whose run a process belongs to. */
  leaderOf(pid: number): number | undefined {
    return this.running.get(markOf(pid, this.marker) ?? '')
  }

  release(mark: string): void {
    this.running.delete(mark)
    if (!this.listAdopted) this.search ??= setTimeout(() => this.searchNow(), SEARCH_DELAY_MS).unref()
  }

  reaped(pid: number): void {
    this.adoptedMarks.delete(pid)
    this.killed.delete(pid)
  }

  /** For a descendant outside its child's group. Someone may have meant it to stay, so the first is logged. */
  signal(pid: number, signal: NodeJS.Signals): boolean {
    if (!this.hasExplained) {
      const who = `${quote(readProc(`${pid}/comm`).trimEnd())} (pid ${pid})`
      this.logger?.info({}, `ending ${who}, a daemon that a child started; stop.descendants: group would keep it`)
      this.hasExplained = true
    }
    return sendSignal(pid, signal, (error) => {
      this.logger?.error({}, `the descendant ${pid} could not be sent ${signal}: ${messageOf(error)}`)
    })
  }

  /** An orphan's end may leave more of them. */
  killAdoptedLeftovers(): void {
    if (this.listAdopted) this.killUnclaimed(() => this.adopted())
  }

  /** Makes the search that is due, without waiting for it. */
  searchNow(): void {
    if (!this.search) return
    clearTimeout(this.search)
    this.search = undefined
    try {
      this.killUnclaimed(() => this.marksOf(allProcesses()))
    } catch (error) {
      this.logger?.error({}, `orphans could not be looked for: ${messageOf(error)}`)
    }
  }

  /** One may fork as it is killed, so this goes on until it finds no new one. */
  private killUnclaimed(list: () => Marks): void {
    for (let round = 0, isDone = false; !isDone && round < MOST_ROUNDS; round++) {
      const leftovers = [...list()].filter(([, mark]) => mark && !this.running.has(mark)).map(([pid]) => pid)
      const found = leftovers.filter((pid) => !this.killed.has(pid))
      for (const pid of found) this.killFamily(pid)
      this.killed = new Set(leftovers)
      isDone = found.length === 0
    }
  }

  private adopted(): Marks {
    this.adoptedMarks = this.marksOf(this.listAdopted?.() ?? [])
    return this.adoptedMarks
  }

  private marksOf(pids: number[]): Marks {
    return new Map(pids.map((pid) => [pid, this.adoptedMarks.get(pid) ?? markOf(pid, this.marker)]))
  }

  private killFamily(pid: number): void {
    for (const member of familyOf(pid)) this.signal(Number(member), 'SIGKILL')
  }
}

/** One for all the gateways in this process, since a process has one set of children. */
export const orphans = new Orphans()

/** Returns whether anyone was there to get it. */
export function sendSignal(target: number, signal: NodeJS.Signals | 0, onFault: (error: unknown) => void): boolean {
  // Most runs end with a look at a group that is gone, and the stack of that error costs more than the call.
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 0
  try {
    return process.kill(target, signal)
  } catch (error) {
    if (errnoOf(error) !== 'ESRCH') onFault(error)
    return false
  } finally {
    Error.stackTraceLimit = stackTraceLimit
  }
}
