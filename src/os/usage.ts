import { readdirSync, readFileSync } from 'node:fs'

export interface Usage {
  cpuSeconds: number
  residentBytes: number
}

/** Linux reports CPU time in these units whatever its own tick. */
const TICKS_PER_SECOND = 100
const MOST_DESCENDANTS = 256

/** What a child and its descendants use, from /proc. Zero where there is none. */
export function usageOf(pid: number): Usage {
  const usage = { cpuSeconds: 0, residentBytes: 0 }
  const family = [String(pid)]
  for (const member of family) {
    const stat = readProc(`${member}/stat`)
    // The name, in brackets, may hold spaces. After it come utime, stime, cutime and cstime, from the twelfth field.
    const ticks = stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ')
      .slice(11, 15)
    usage.cpuSeconds += ticks.reduce((sum, field) => sum + Number(field), 0) / TICKS_PER_SECOND
    usage.residentBytes += Number(/^VmRSS:\s*(\d+)/m.exec(readProc(`${member}/status`))?.[1] ?? 0) * 1024
    family.push(...childrenOf(member).slice(0, MOST_DESCENDANTS - family.length))
  }
  return usage
}

/** The kernel lists a child under the thread that started it, which in Go or Java is seldom the first. */
function childrenOf(pid: string): string[] {
  try {
    return readdirSync(`/proc/${pid}/task`).flatMap(
      (task) => readProc(`${pid}/task/${task}/children`).match(/\d+/g) ?? [],
    )
  } catch {
    return []
  }
}

/** Empty for a process that has just gone. */
function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'latin1')
  } catch {
    return ''
  }
}
