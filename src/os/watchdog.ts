import { type ChildProcess, spawn } from 'node:child_process'
import type { Socket } from 'node:net'
import { messageOf } from '../core/errors.js'
import { SHELL } from './command.js'
import { orphans } from './orphans.js'
import { hasOwnProc } from './proc.js'

export const HAS_GROUPS = process.platform !== 'win32'

/**
 * Remembers each group as a shell variable, and kills them all when its input ends. Then it kills each process
 * whose file $1 under /proc has the mark $2, until it finds no new one.
 */
const WATCHDOG_SCRIPT = `# linegate watchdog
trap '' HUP INT TERM
while read -r change pid; do
  if [ "$change" = + ]; then eval "group_$pid=1"; else unset "group_$pid"; fi
done
set | while IFS== read -r name _; do
  case $name in group_*) kill -s KILL -- "-\${name#group_}" ;; esac
done
while [ "$1" ]; do
  before=$killed
  for file in $(grep -ls -e "$2" /proc/[0-9]*/"$1"); do
    pid=\${file#/proc/}; pid=\${pid%/*}
    case "$killed " in *" $pid "*) ;; *) kill -s KILL "$pid"; killed="$killed $pid" ;; esac
  done
  [ "$killed" = "$before" ] && break
done`

const TELL_MS = 50

const watched = new Set<number>()
const untold = new Set<number>()
let telling: NodeJS.Timeout | undefined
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

/** The watchdog finds a child that has a mark by that, so it need not be woken for one that is soon gone. */
export function watchGroup(pid: number, hasMark: boolean, onFault: (error: unknown) => void): void {
  startWatchdog(onFault)
  untold.add(pid)
  if (hasMark) telling ??= setTimeout(tellWatchdog, TELL_MS).unref()
  else tellWatchdog()
}

function tellWatchdog(): void {
  clearTimeout(telling)
  telling = undefined
  for (const pid of untold) watched.add(pid)
  if (untold.size > 0) watchdog?.stdin?.write([...untold].map((pid) => `+ ${pid}\n`).join(''))
  untold.clear()
}

export function forgetGroup(pid: number): void {
  untold.delete(pid)
  if (watched.delete(pid)) watchdog?.stdin?.write(`- ${pid}\n`)
}

function spawnWatchdog(onFault: (error: unknown) => void): ChildProcess {
  const { marker } = orphans
  const args = ['-c', WATCHDOG_SCRIPT, SHELL, ...(hasOwnProc ? [marker.file, marker.pattern] : [])]
  // With no mark, since under another gateway it must outlast the run that this one is.
  const shell = marker.pass(undefined, {}, (env) =>
    spawn(SHELL, args, { cwd: '/', env, detached: true, stdio: ['pipe', 'ignore', 'ignore'] }),
  )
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
