import { type ChildProcess, spawn } from 'node:child_process'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import type { Socket } from 'node:net'
import { errnoOf, messageOf } from '../core/errors.js'
import { SHELL } from './command.js'
import { LINGER_MS } from './subprocess.js'

const HAS_GROUPS = process.platform !== 'win32'

/** A child and all its descendants that have not left its process group. */
export class ProcessGroup {
  private cleared = false
  private isLeaving = false
  private lastSeenMember: string | undefined
  private lingering: NodeJS.Timeout | undefined

  constructor(
    private readonly pid: number,
    private readonly onFault: (error: unknown) => void,
  ) {
    startWatchdog(onFault)
    watched.add(pid)
    watchdog?.stdin?.write(`+ ${pid}\n`)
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
    if (!this.isLeaving || !this.send(-this.pid, 0)) return false
    if (!existsSync('/proc/self/stat')) return true
    // A zombie takes signals too, and stays one for ever where init does not collect orphans.
    const isMember = (pid: string): boolean => isLiveMember(pid, this.pid)
    if (this.lastSeenMember && isMember(this.lastSeenMember)) return true
    try {
      this.lastSeenMember = readdirSync('/proc').find((name) => /^\d+$/.test(name) && isMember(name))
      return this.lastSeenMember !== undefined
    } catch (error) {
      this.onFault(error)
      return true
    }
  }

  terminate(signal: NodeJS.Signals): void {
    this.send(HAS_GROUPS ? -this.pid : this.pid, signal)
    this.isLeaving = HAS_GROUPS && signal !== 'SIGKILL'
    // A suspended process acts on no other signal until it is continued.
    if (this.isLeaving) this.send(-this.pid, 'SIGCONT')
  }

  /**
   * The leader has gone; `done` follows once the others have had their time. In a stop that lasts until
   * they leave or are killed, since a wrapping shell dies at once while the program behind it is still cleaning up.
   */
  linger(done: () => void): void {
    this.lingering = setTimeout(() => {
      if (this.isAwaited) this.linger(done)
      else done()
    }, LINGER_MS)
  }

  /** Kills what is left. After this the number may belong to a stranger, so nothing more is sent. */
  clear(): void {
    if (this.cleared) return
    clearTimeout(this.lingering)
    if (HAS_GROUPS) this.send(-this.pid, 'SIGKILL')
    this.cleared = true
    watched.delete(this.pid)
    watchdog?.stdin?.write(`- ${this.pid}\n`)
  }

  /** Returns whether anyone was there to get it. */
  private send(target: number, signal: NodeJS.Signals | 0): boolean {
    try {
      return !this.cleared && process.kill(target, signal)
    } catch (error) {
      if (errnoOf(error) !== 'ESRCH') this.onFault(error)
      return false
    }
  }
}

function isLiveMember(pid: string, group: number): boolean {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1')
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    const [state, , processGroup] = fields
    const threads = Number(fields[17])
    return Number(processGroup) === group && (state !== 'Z' || threads > 1)
  } catch (error) {
    // Short of descriptors, it is safer to wait than to kill.
    return errnoOf(error) === 'EMFILE' || errnoOf(error) === 'ENFILE'
  }
}

/** Remembers each group as a shell variable, and kills them all when its input ends. */
const WATCHDOG_SCRIPT = `# linegate watchdog
trap '' HUP INT TERM
while read -r change pid; do
  if [ "$change" = + ]; then eval "group_$pid=1"; else unset "group_$pid"; fi
done
set | while IFS== read -r name _; do
  case $name in group_*) kill -s KILL -- "-\${name#group_}" ;; esac
done`

const watched = new Set<number>()
let watchdog: ChildProcess | undefined

/** A gateway that gets SIGKILL cannot clean up, so a small shell in a session of its own does it. */
export function startWatchdog(onFault: (error: unknown) => void): void {
  if (watchdog || !HAS_GROUPS) return
  const onFailure = (error: unknown): void => {
    watchdog = undefined
    onFault(new Error(`the watchdog that clears children after a SIGKILL could not start: ${messageOf(error)}`))
  }
  try {
    watchdog = spawnWatchdog(onFault).on('error', onFailure)
  } catch (error) {
    onFailure(error)
  }
}

function spawnWatchdog(onFault: (error: unknown) => void): ChildProcess {
  const shell = spawn(SHELL, ['-c', WATCHDOG_SCRIPT], {
    cwd: '/',
    env: {},
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  })
  shell.on('exit', (_code, signal) => {
    watchdog = undefined
    if (signal) startWatchdog(onFault)
  })
  shell.unref()
  const input = shell.stdin as Socket | undefined
  input?.on('error', onFault).unref()
  for (const pid of watched) input?.write(`+ ${pid}\n`)
  return shell
}
