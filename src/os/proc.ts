import { closeSync, constants, lstatSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from 'node:fs'

/** Readings of /proc. A process may end at any moment, so what cannot be read is empty and is no error. */

const MOST_DESCENDANTS = 256
const scratch = Buffer.allocUnsafeSlow(1024)

/** False where there is none, or where it is another PID namespace's and its numbers mean other processes. */
export const hasOwnProc = procLink('self') === String(process.pid)

export interface ProcessStat {
  pid: number
  parent: number
  group: number
  session: number
  /** With the pid, this tells a process from a later one. */
  started: number
  /** Its own CPU time, and that of the children that it has collected. */
  cpuTicks: number
  isAlive: boolean
}

export function statOf(pid: number): ProcessStat | undefined {
  const stat = readProc(`${pid}/stat`)
  return stat ? parseStat(stat) : undefined
}

export function parseStat(stat: string): ProcessStat {
  // The name, in brackets, may hold spaces.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
  const at = (index: number): number => Number(fields[index])
  // A process whose first thread has ended shows as a zombie.
  const isAlive = fields[0] !== 'Z' || at(17) > 1
  const cpuTicks = at(11) + at(12) + at(13) + at(14)
  return {
    pid: Number.parseInt(stat, 10),
    parent: at(1),
    group: at(2),
    session: at(3),
    started: at(19),
    cpuTicks,
    isAlive,
  }
}

/** Unlike the rest, this throws, since an empty answer would mean that all have ended. */
export function allProcesses(): number[] {
  return readdirSync('/proc').map(Number).filter(Number.isInteger)
}

export function readProc(path: string): string {
  return orElse('', () => readFileSync(`/proc/${path}`, 'latin1'))
}

/** A file that is read again and again, at a third of the cost of opening it each time. */
export class ProcFile {
  private readonly fd: number | undefined

  constructor(path: string) {
    this.fd = orElse(undefined, () => openSync(`/proc/${path}`, 'r'))
  }

  /** At most 1 KiB, in one read. It is valid until the next. */
  read(length = scratch.length, position: number | bigint = 0): Buffer {
    const { fd } = this
    const count =
      fd === undefined ? 0 : orElse(0, () => readSync(fd, scratch, 0, Math.min(length, scratch.length), position))
    return scratch.subarray(0, count)
  }

  /** All of it, however long. */
  text(): string {
    for (let text = ''; ; ) {
      const piece = this.read(scratch.length, text.length)
      text += piece.toString('latin1')
      if (piece.length < scratch.length) return text
    }
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd)
  }
}

export function peekProc(path: string, length?: number, position?: bigint): Buffer {
  const file = new ProcFile(path)
  const bytes = file.read(length, position)
  file.close()
  return bytes
}

export function procLink(path: string): string {
  return orElse('', () => readlinkSync(`/proc/${path}`))
}

export function processIds(): string[] {
  return orElse([], allProcesses).map(String)
}

/** The real paths of the files that a process has open for writing. A descriptor's link shows that in its mode. */
export function filesWrittenBy(pid: string): string[] {
  return orElse([], () => readdirSync(`/proc/${pid}/fd`))
    .filter((fd) => orElse(0, () => lstatSync(`/proc/${pid}/fd/${fd}`).mode) & constants.S_IWUSR)
    .map((fd) => procLink(`${pid}/fd/${fd}`))
}

/** The threads of a process, each as a path under /proc. */
export function tasksOf(pid: string): string[] {
  return orElse([], () => readdirSync(`/proc/${pid}/task`)).map((task) => `${pid}/task/${task}`)
}

/** A process and its descendants. The kernel lists a child under the thread that started it. */
export function familyOf(pid: number): string[] {
  const family = [String(pid)]
  for (const member of family) {
    const children = tasksOf(member).flatMap((task) => readProc(`${task}/children`).match(/\d+/g) ?? [])
    family.push(...children.slice(0, MOST_DESCENDANTS - family.length))
  }
  return family
}

function orElse<T>(fallback: T, read: () => T): T {
  try {
    return read()
  } catch {
    return fallback
  }
}

/** Whether a thread of the process or its descendants runs, or waits for a core or a disk. */
export function isAtWork(pid: number | null | undefined): boolean {
  const tasks = pid && hasOwnProc ? familyOf(pid).flatMap(tasksOf) : []
  return tasks.some((task) => /^State:\s*[RD]/m.test(readProc(`${task}/status`)))
}
