import { accessSync, closeSync, constants, openSync, readSync, type Stats, statSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'
import { quote } from '../errors.js'
import { SpawnError, type SpawnSpec } from './child.js'

export const SHELL = '/bin/sh'
const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin'
const TRANSIENT = new Set(['EAGAIN', 'ENOMEM', 'EMFILE', 'ENFILE', 'ETXTBSY', 'ENOSPC'])

/** Finds the program on the child's own PATH. Done here, a failure has a cause and not only a number. */
export function resolveCommand({ command, cwd, env }: SpawnSpec): { file: string; argv: string[] } {
  if (!stat(cwd)?.isDirectory()) {
    throw new SpawnError(`the working directory ${cwd} does not exist; create it or correct cwd`)
  }
  if (typeof command === 'string') return { file: SHELL, argv: [SHELL, '-c', command] }
  const program = command[0] as string
  const file = findProgram(program, cwd, env.PATH)
  if (file) return { file, argv: command }
  const present = candidates(program, cwd, env.PATH).find((path) => stat(path))
  if (present && stat(present)?.isDirectory()) throw new SpawnError(`${present} is a directory, not a program`)
  if (present) throw new SpawnError(`${present} is not executable (permission denied); run chmod +x on it`)
  throw new SpawnError(`the command ${quote(program)} was not found; ${remedyForMissing(program, cwd)}`)
}

export function findProgram(program: string, cwd: string, path: string | undefined): string | undefined {
  return candidates(program, cwd, path).find(isExecutable)
}

/** Puts the system's refusal to run a file that exists into words. */
export function explainFailure(file: string, errno: string): SpawnError {
  const interpreter = errno === 'ENOENT' ? /^#! *([^\n]*)/.exec(firstBytes(file))?.[1] : undefined
  if (interpreter) return new SpawnError(`${file} names the interpreter ${quote(interpreter)}, which was not found`)
  return new SpawnError(`${file} could not be started: ${errno}`, TRANSIENT.has(errno))
}

/** `#!/usr/bin/env python3\r` does start, and only then fails, so this is checked beforehand. */
export function rejectWindowsScript(file: string): void {
  if (!/^#![^\n]*\r\n/.test(firstBytes(file))) return
  throw new SpawnError(`the #! line of ${file} ends in a carriage return (CRLF); save it with LF line endings`)
}

function remedyForMissing(program: string, cwd: string): string {
  if (program.includes('/')) return `check the path, which is relative to ${cwd}`
  if (stat(resolve(cwd, program))) return `write ./${program} for the file in the working directory`
  if (/\s/.test(program)) return 'give each argument separately'
  return 'install it or give its full path'
}

function candidates(program: string, cwd: string, path = DEFAULT_PATH): string[] {
  if (program.includes('/')) return [resolve(cwd, program)]
  return path.split(delimiter).map((folder) => resolve(cwd, folder, program))
}

function isExecutable(file: string): boolean {
  if (!stat(file)?.isFile()) return false
  try {
    accessSync(file, constants.X_OK)
    return true
  } catch {
    return false
  }
}

function stat(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false })
  } catch {
    return undefined
  }
}

/** Empty if the file cannot be read, which does not stop it from running. */
function firstBytes(file: string): string {
  let fd: number | undefined
  try {
    fd = openSync(file, 'r')
    const head = Buffer.allocUnsafe(256)
    return head.toString('latin1', 0, readSync(fd, head))
  } catch {
    return ''
  } finally {
    if (fd !== undefined) closeSync(fd)
  }
}
