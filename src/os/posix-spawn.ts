import { closeSync, constants, openSync } from 'node:fs'
import { errnoOf } from '../core/errors.js'
import {
  explainFailure,
  isText,
  rejectMissingInterpreter,
  rejectWindowsScript,
  resolveCommand,
  SHELL,
} from './command.js'
import { F_SETFL, type Libc, O_CLOEXEC, systemError } from './libc.js'
import { SpawnError, type SpawnSpec } from './subprocess.js'
import { asUser, giveTerminal, type Launch, sharePipe } from './switch-user.js'

/** The gateway's ends of a new child's descriptors. */
export interface Spawned {
  pid: number
  stdin: number
  stdout: number
  stderr: number
  /** The child's side of its terminal. Closing the last one would throw away unread output, so one is held. */
  terminal: number | undefined
}

const SET_DEFAULT_SIGNALS = 0x04
const SET_SIGNAL_MASK = 0x08
const SET_SESSION = 0x80
/** Larger than the opaque structures of any libc. */
const STRUCT_BYTES = 512

/**
 * Starts a child on real pipes, as the leader of its own session and group. Node's own pipes are socket pairs,
 * on which `/dev/stdin` cannot be opened, and its fork blocks the event loop for ten times as long.
 */
export function posixSpawn(libc: Libc, spec: SpawnSpec): Spawned {
  const { file, argv, program } = resolveCommand(spec)
  rejectWindowsScript(program)
  if (spec.user) rejectMissingInterpreter(file, spec.cwd)
  const launch = asUser(spec.user, { file, argv, env: spec.env })
  const opened: number[] = []
  try {
    const [childIn, stdin] = openPipe(libc, opened)
    const [stdout, childOut] = spec.tty ? openTerminal(libc, opened) : openPipe(libc, opened)
    const [stderr, childErr] = openPipe(libc, opened)
    libc.check(libc.fcntl(stdin, F_SETFL, constants.O_NONBLOCK))
    const pipes = spec.tty ? [childIn, childErr] : [childIn, childOut, childErr]
    if (spec.user) for (const fd of pipes) sharePipe(fd)
    if (spec.user && spec.tty) giveTerminal(childOut, spec.user)
    const pid = execute(libc, launch, spec.cwd, [childIn, childOut, childErr])
    for (const fd of pipes) closeSync(fd)
    return { pid, stdin, stdout, stderr, terminal: spec.tty ? childOut : undefined }
  } catch (error) {
    for (const fd of opened) closeSync(fd)
    throw error instanceof SpawnError ? error : explainFailure(file, errnoOf(error) ?? String(error))
  }
}

function execute(libc: Libc, launch: Launch, cwd: string, stdio: number[]): number {
  const { file, argv } = launch
  const pid = new Int32Array(1)
  const env = [...Object.entries(launch.env).map(([name, value]) => `${name}=${value}`), null]
  const actions = Buffer.alloc(STRUCT_BYTES)
  libc.initActions(actions)
  try {
    let errno = libc.addChdir(actions, cwd)
    for (const [target, fd] of stdio.entries()) errno ||= libc.addDup2(actions, fd, target)
    errno ||= libc.addCloseFrom?.(actions, stdio.length) ?? 0
    errno ||= libc.spawn(pid, file, actions, attributes(libc), [...argv, null], env)
    if (errno === 0) return pid[0] as number
    const error = systemError(errno)
    // As a shell does, run a script that has no #! line through sh.
    if (error.code === 'ENOEXEC' && file !== SHELL && isText(file)) {
      return execute(libc, { ...launch, file: SHELL, argv: [SHELL, file, ...argv.slice(1)] }, cwd, stdio)
    }
    throw error
  } finally {
    libc.destroyActions(actions)
  }
}

let sharedAttributes: Buffer | undefined

/** Node ignores SIGPIPE, and a child would inherit that. */
function attributes(libc: Libc): Buffer {
  if (sharedAttributes) return sharedAttributes
  sharedAttributes = Buffer.alloc(STRUCT_BYTES)
  libc.initAttributes(sharedAttributes)
  libc.setDefaultSignals(sharedAttributes, Buffer.alloc(128, 0xff))
  libc.setSignalMask(sharedAttributes, Buffer.alloc(128))
  libc.setFlags(sharedAttributes, SET_DEFAULT_SIGNALS | SET_SIGNAL_MASK | SET_SESSION)
  return sharedAttributes
}

function openPipe(libc: Libc, opened: number[]): [read: number, write: number] {
  const fds = new Int32Array(2)
  libc.check(libc.pipe2(fds, O_CLOEXEC))
  opened.push(...fds)
  return [fds[0] as number, fds[1] as number]
}

/** Raw, so that no CR is added and no byte is special. */
function openTerminal(libc: Libc, opened: number[]): [master: number, slave: number] {
  const { O_RDWR, O_NOCTTY, O_NONBLOCK } = constants
  const master = openSync('/dev/ptmx', O_RDWR | O_NOCTTY | O_NONBLOCK)
  opened.push(master)
  libc.check(libc.unlockpt(master))
  const slave = openSync(libc.ptsname(master), O_RDWR | O_NOCTTY)
  opened.push(slave)
  const settings = Buffer.alloc(STRUCT_BYTES)
  libc.check(libc.tcgetattr(slave, settings))
  libc.cfmakeraw(settings)
  libc.check(libc.tcsetattr(slave, 0, settings))
  return [master, slave]
}
