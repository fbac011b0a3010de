import { type ChildProcess, spawn } from 'node:child_process'
import type { Socket } from 'node:net'
import { errnoOf } from '../errors.js'
import { SHELL } from './command.js'

const HAS_GROUPS = process.platform !== 'win32'

/** A child and all its descendants that have not left its process group. */
export class ProcessGroup {
  private cleared = false

  constructor(
    private readonly pid: number,
    private readonly onFault: (error: unknown) => void,
  ) {
    startWatchdog(onFault)
    watched.add(pid)
    watchdog?.stdin?.write(`+ ${pid}\n`)
  }

  signal(signal: NodeJS.Signals, target: 'child' | 'group'): void {
    if (this.cleared) return
    try {
      process.kill(target === 'group' && HAS_GROUPS ? -this.pid : this.pid, signal)
    } catch (error) {
      if (errnoOf(error) !== 'ESRCH') this.onFault(error)
    }
  }

  /** Kills what is left. After this the number may belong to a stranger, so nothing more is sent. */
  clear(): void {
    if (HAS_GROUPS) this.signal('SIGKILL', 'group')
    this.cleared = true
    watched.delete(this.pid)
    watchdog?.stdin?.write(`- ${this.pid}\n`)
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
  const shell = spawn(SHELL, ['-c', WATCHDOG_SCRIPT], {
    cwd: '/',
    env: {},
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  })
  watchdog = shell
  shell.on('error', (error) => {
    watchdog = undefined
    onFault(new Error(`the watchdog that clears children after a SIGKILL could not start: ${error.message}`))
  })
  shell.on('exit', (_code, signal) => {
    watchdog = undefined
    if (signal) startWatchdog(onFault)
  })
  shell.unref()
  const input = shell.stdin as Socket | undefined
  input?.on('error', onFault).unref()
  for (const pid of watched) input?.write(`+ ${pid}\n`)
}
