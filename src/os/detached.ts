import { orphans } from './orphans.js'
import { familyOf, type ProcessStat, statOf } from './proc.js'

/** The descendants of one child that have left its process group. */
export class DetachedDescendants {
  /** Once the child is reaped, its pid may be a stranger's. */
  hasLeader = true
  private areAllGone = false
  private known: (ProcessStat & { isOrphan: boolean })[] = []
  private readonly signalledGroups = new Set<number>()

  constructor(
    private readonly leader: number,
    private readonly mark: string,
  ) {}

  /** Looks for them, and returns whether any is alive. One that was found before stays known if its parent dies. */
  find(): boolean {
    if (this.areAllGone) return false
    const stillThere = this.known.filter(({ pid, started }) => statOf(pid)?.started === started).map(({ pid }) => pid)
    const roots = [...(this.hasLeader ? [this.leader] : []), ...orphans.of(this.mark), ...stillThere]
    this.areAllGone = roots.length === 0
    const family = new Set<number>()
    for (const root of roots) if (!family.has(root)) for (const pid of familyOf(root)) family.add(Number(pid))
    this.known = [...family]
      .flatMap((pid) => statOf(pid) ?? [])
      .filter(({ isAlive, group }) => isAlive && group !== this.leader)
      .map((stat) => ({ ...stat, isOrphan: !family.has(stat.parent) }))
    return this.known.length > 0
  }

  /**
   * Signals the group of each orphan that `find` found, once. One that still has its parent is left to that parent,
   * which may be a supervisor with an order of its own.
   */
  askToLeave(signal: NodeJS.Signals): void {
    const orphaned = this.known.filter(({ isOrphan, group }) => isOrphan && !this.signalledGroups.has(group))
    const groups = new Set(orphaned.map(({ group }) => group))
    for (const { pid, group } of this.known) {
      if (!groups.has(group)) continue
      this.signalledGroups.add(group)
      if (orphans.signal(pid, signal)) orphans.signal(pid, 'SIGCONT')
    }
  }

  /** Kills those that `find` found. */
  kill(): void {
    for (const { pid } of this.known) orphans.signal(pid, 'SIGKILL')
  }

  /** The run is over: any that turns up later is killed then. */
  release(): void {
    orphans.release(this.mark)
  }
}
