import { readFileSync } from 'node:fs'
import { errnoOf } from '../core/errors.js'
import { DetachedDescendants } from './detached.js'
import { orphans, sendSignal } from './orphans.js'
import { allProcesses, hasOwnProc, parseStat } from './proc.js'
import { LINGER_MS } from './subprocess.js'
import { forgetGroup, HAS_GROUPS, watchGroup } from './watchdog.js'

/** A child and its descendants: those in its process group and, if it has a mark, those that have left it. */
export class ProcessGroup {
  private cleared = false
  private isLeaving = false
  private lastSeenMember: number | undefined
  private lingering: NodeJS.Timeout | undefined
  private stopSignal: NodeJS.Signals | undefined
  private readonly detached: DetachedDescendants | undefined

  constructor(
    private readonly pid: number,
    mark: string | undefined,
    private readonly onFault: (error: unknown) => void,
  ) {
    watchGroup(pid, mark !== undefined && orphans.marker.isLasting, onFault)
    this.detached = mark ? new DetachedDescendants(pid, mark) : undefined
  }

  signalLeader(signal: NodeJS.Signals): void {
    this.send(this.pid, signal)
  }

  /** A stop has begun: from now on every member is waited for, until it leaves or is killed. */
  expectEnd(): void {
    this.isLeaving = HAS_GROUPS
  }

  /** Whether a member is still using its time to stop. It need not hold any of the child's pipes. */
  get isAwaited(): boolean {
    return this.isLeaving && !this.cleared && (this.detached?.find() || this.hasLiveMember())
  }

  terminate(signal: NodeJS.Signals): void {
    if (this.cleared) return
    // First, while their parents are there to show whose they are.
    this.detached?.find()
    this.send(HAS_GROUPS ? -this.pid : this.pid, signal)
    this.stopSignal = signal
    this.isLeaving = HAS_GROUPS && signal !== 'SIGKILL'
    // A suspended process acts on no other signal until it is continued.
    if (this.isLeaving) this.send(-this.pid, 'SIGCONT')
    if (this.isLeaving) this.detached?.askToLeave(signal)
    else this.detached?.kill()
  }

  /**
   * The leader has gone; `done` follows once the others have had their time. In a stop that lasts until
   * they leave or are killed, since a wrapping shell dies at once while the program behind it is still cleaning up.
   */
  linger(done: () => void): void {
    if (this.detached) this.detached.hasLeader = false
    this.lingering = setTimeout(() => {
      if (!this.isAwaited) return done()
      if (this.stopSignal) this.detached?.askToLeave(this.stopSignal)
      this.linger(done)
    }, LINGER_MS)
  }

  /** Kills what is left. After this the number may belong to a stranger, so nothing more is sent. */
  clear(): void {
    if (this.cleared) return
    clearTimeout(this.lingering)
    if (HAS_GROUPS) this.terminate('SIGKILL')
    this.detached?.release()
    this.cleared = true
    forgetGroup(this.pid)
  }

  private hasLiveMember(): boolean {
    if (!this.send(-this.pid, 0)) return false
    if (!hasOwnProc) return true
    // A zombie takes signals too, and stays one for ever where init does not collect orphans.
    const isMember = (pid: number): boolean => isLiveMember(pid, this.pid)
    if (this.lastSeenMember && isMember(this.lastSeenMember)) return true
    try {
      this.lastSeenMember = allProcesses().find(isMember)
      return this.lastSeenMember !== undefined
    } catch (error) {
      this.onFault(error)
      return true
    }
  }

  private send(target: number, signal: NodeJS.Signals | 0): boolean {
    return !this.cleared && sendSignal(target, signal, this.onFault)
  }
}

function isLiveMember(pid: number, group: number): boolean {
  try {
    const stat = parseStat(readFileSync(`/proc/${pid}/stat`, 'latin1'))
    return stat.group === group && stat.isAlive
  } catch (error) {
    // Short of descriptors, it is safer to wait than to kill.
    return errnoOf(error) === 'EMFILE' || errnoOf(error) === 'ENFILE'
  }
}
