import { accessSync, closeSync, constants, openSync, readSync, type Stats, statSync } from 'node:fs'
import { delimiter, resolve } from 'node:path'
import { quote } from '../core/errors.js'
import { SpawnError, type SpawnSpec } from './subprocess.js'

export const SHELL = '/bin/sh'
const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin'
export const TRANSIENT = new Set(['EAGAIN', 'ENOMEM', 'EMFILE', 'ENFILE', 'ETXTBSY', 'ENOSPC'])

const CAUSES: Record<string, string> = {
  E2BIG: 'its arguments and environment are too long (E2BIG); pass the data on stdin or in a file',
  EACCES: 'permission denied (EACCES); check the working directory, the interpreter and noexec mounts',
  EAGAIN: 'there are too many processes (EAGAIN); raise ulimit -u or the limit on pids',
  EMFILE: 'the gateway is out of descriptors (EMFILE); raise ulimit -n',
  ENOEXEC: 'it is not a program for this machine (ENOEXEC); build it for this system and processor',
  ENOMEM: 'there is not enough memory (ENOMEM)',
  ETXTBSY: 'the file is still being written (ETXTBSY)',
}

/** A program and its arguments, perhaps quoted or redirected: no list, pipeline, subshell or assignment. */
const SIMPLE_COMMAND = /^([\w./-]+)(?:[ \t](?:[<>]&|[^;&|()`\\'"#\n]|'[^']*'|"[^"`\\(]*")*)?$/
/** Words that the shell handles itself, though a program of the same name may be installed. */
const SHELL_WORDS = new Set(
  'alias cd command echo false getopts hash kill printf pwd read test time true type ulimit umask wait'.split(' '),
)

export interface ResolvedCommand {
  file: string
  argv: string[]
  /** The program that the user named: `file`, or the one that the shell is to run. */
  program: string
}

/** Finds the program on the child's own PATH. Done here, a failure has a cause and not only a number. */
export function resolveCommand({ command, cwd, env }: SpawnSpec): ResolvedCommand {
  if (!stat(cwd)?.isDirectory()) {
    throw new SpawnError(`the working directory ${cwd} does not exist; create it or correct cwd`)
  }
  if (typeof command === 'string') return throughShell(command, cwd, env.PATH)
  const program = command[0] as string
  const file = findProgram(program, cwd, env.PATH)
  if (file) return { file, argv: command, program: file }
  const present = candidates(program, cwd, env.PATH).find((path) => stat(path))
  if (present && stat(present)?.isDirectory()) throw new SpawnError(`${present} is a directory, not a program`)
  if (present) throw new SpawnError(`${present} is not executable (permission denied); run chmod +x on it`)
  const searched = program.includes('/') ? '' : `; PATH is ${JSON.stringify(env.PATH ?? DEFAULT_PATH)}`
  throw new SpawnError(`the command ${quote(program)} was not found; ${remedyForMissing(program, cwd)}${searched}`)
}

export function findProgram(program: string, cwd: string, path: string | undefined): string | undefined {
  return candidates(program, cwd, path).find(isExecutable)
}

/** For what runs with the gateway's privileges, which no PATH may choose. */
export function systemProgram(program: string): string | undefined {
  return findProgram(program, '/', '/usr/bin:/bin:/usr/sbin:/sbin')
}

/** Puts the system's refusal to run a file that exists into words. */
export function explainFailure(file: string, errno: string): SpawnError {
  const interpreter = errno === 'ENOENT' ? /^#! *([^\n]*)/.exec(firstBytes(file))?.[1] : undefined
  if (interpreter) return new SpawnError(`${file} names the interpreter ${quote(interpreter)}, which was not found`)
  return new SpawnError(`${file} could not be started: ${CAUSES[errno] ?? errno}`, TRANSIENT.has(errno))
}

/** `#!/usr/bin/env python3\r` does start, and only then fails, so this is checked beforehand. */
export function rejectWindowsScript(file: string): void {
  if (!/^#![^\n]*\r\n/.test(firstBytes(file))) return
  throw new SpawnError(`the #! line of ${file} ends in a carriage return (CRLF); save it with LF line endings`)
}

/** Node reports this only later, when the run would already count as started. */
export function rejectMissingInterpreter(file: string, cwd: string): void {
  const interpreter = /^#![ \t]*(\S+)/.exec(firstBytes(file))?.[1]
  if (interpreter && !stat(resolve(cwd, Buffer.from(interpreter, 'latin1').toString())))
    throw explainFailure(file, 'ENOENT')
}

/** Debian's sh stays in front of even a single program, and would get the signals that are meant for that. */
function throughShell(line: string, cwd: string, path: string | undefined): ResolvedCommand {
  const word = SIMPLE_COMMAND.exec(line.trim())?.[1]
  const program = word && !SHELL_WORDS.has(word) ? findProgram(word, cwd, path) : undefined
  return { file: SHELL, argv: [SHELL, '-c', program ? `exec ${line.trimStart()}` : line], program: program ?? SHELL }
}

export function isText(file: string): boolean {
  return !firstBytes(file).includes('\0')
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
