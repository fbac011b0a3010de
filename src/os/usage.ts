import { familyOf, readProc } from './proc.js'

export interface Usage {
  cpuSeconds: number
  residentBytes: number
}

/** Linux reports CPU time in these units whatever its own tick. */
const TICKS_PER_SECOND = 100

/** What a child and its descendants use, from /proc. Zero where there is none. */
export function usageOf(pid: number): Usage {
  const usage = { cpuSeconds: 0, residentBytes: 0 }
  for (const member of familyOf(pid)) {
    const stat = readProc(`${member}/stat`)
    // The name, in brackets, may hold spaces. After it come utime, stime, cutime and cstime, from the twelfth field.
    const ticks = stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ')
      .slice(11, 15)
    usage.cpuSeconds += ticks.reduce((sum, field) => sum + Number(field), 0) / TICKS_PER_SECOND
    usage.residentBytes += Number(/^VmRSS:\s*(\d+)/m.exec(readProc(`${member}/status`))?.[1] ?? 0) * 1024
  }
  return usage
}
