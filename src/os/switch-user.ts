import { spawnSync } from 'node:child_process'
import { fchmodSync, fchownSync } from 'node:fs'
import { messageOf } from '../core/errors.js'
import { SHELL, systemProgram } from './command.js'
import { readProc } from './proc.js'
import { type Account, SpawnError } from './subprocess.js'

export interface Launch {
  file: string
  argv: string[]
  env: Record<string, string>
}

/** CAP_KILL, CAP_SETGID and CAP_SETUID. Without the first, the child could never be stopped. */
const NEEDED_CAPABILITIES = 0b1110_0000n

/**
 * Has `launch` run as `user`, in the same process: setpriv changes the ids or fails, and env then runs the program.
 * setpriv is still privileged, so a variable such as LD_PRELOAD must not reach it, and anyone can read arguments.
 * So the variables travel under numbered names, and env gives them their own names back.
 */
export function asUser(user: Account | null, launch: Launch): Launch {
  if (!user) return launch
  if ((capabilities('Eff') & NEEDED_CAPABILITIES) !== NEEDED_CAPABILITIES) {
    if (isGateway(user)) return launch
    const remedy = 'run it as root or with CAP_SETUID, CAP_SETGID and CAP_KILL, or remove user'
    throw refusal(user, `the gateway (UID ${process.geteuid?.()}) lacks the privilege; ${remedy}`)
  }
  const { setpriv, env } = findTools(user)
  const ids = [`--reuid=${user.uid}`, `--regid=${user.gid}`, `--groups=${user.groups.join(',')}`]
  // Ambient capabilities would outlast the change of user, and let the child change back.
  if (capabilities('Inh') !== 0n) ids.push('--inh-caps=-all')
  const variables = Object.entries(launch.env).map(([name, value], index) => [`V${index}`, `${name}=${value}`])
  const restore = ['-i --', ...variables.map(([name]) => `\${${name}}`)].join(' ')
  // env would take a path with = in it for one more variable.
  const program = launch.file.includes('=') ? [SHELL, '-c', 'exec "$0" "$@"', launch.file] : [launch.file]
  const argv = [setpriv, ...ids, '--', env, '-S', restore, ...program, ...launch.argv.slice(1)]
  return { file: setpriv, argv, env: Object.fromEntries(variables) }
}

/** Opening /dev/stdout checks the pipe's mode. A pipe has no path but through the processes that hold it. */
export function sharePipe(fd: number): void {
  fchmodSync(fd, 0o666)
}

/** A terminal has a path that anyone can reach, so it changes its owner and not its mode. */
export function giveTerminal(fd: number, user: Account): void {
  try {
    fchownSync(fd, user.uid, -1)
  } catch (error) {
    throw refusal(user, `its terminal cannot be given to that user (${messageOf(error)}); the gateway needs CAP_CHOWN`)
  }
}

function isGateway({ uid, gid, groups }: Account): boolean {
  const hasIds = process.geteuid?.() === uid && process.getegid?.() === gid
  return hasIds && (process.getgroups?.() ?? []).every((group) => groups.includes(group))
}

function capabilities(set: 'Eff' | 'Inh'): bigint {
  return BigInt(`0x${new RegExp(`^Cap${set}:\\s*(\\w+)`, 'm').exec(readProc('self/status'))?.[1] ?? 0}`)
}

let tools: { setpriv: string; env: string } | undefined

/** BusyBox has programs of both names, which can do neither job. */
function findTools(user: Account): NonNullable<typeof tools> {
  const find = (name: string, args: string[], expected: string, source: string): string => {
    const file = systemProgram(name)
    const result = file ? spawnSync(file, args, { env: {}, encoding: 'utf8', timeout: 10_000 }) : undefined
    if (result?.error) throw new SpawnError(`${file} could not be started: ${messageOf(result.error)}`, true)
    if (file && result?.stdout.includes(expected)) return file
    throw refusal(user, `that needs the program ${name} of ${source}; install it`)
  }
  tools ??= {
    setpriv: find('setpriv', ['--help'], '--reuid', 'util-linux'),
    env: find('env', ['-S', 'SPLITS=yes'], 'SPLITS=yes', 'coreutils 8.30 or later'),
  }
  return tools
}

function refusal(user: Account, reason: string): SpawnError {
  return new SpawnError(`cannot run as user ${user.written}: ${reason}`)
}
