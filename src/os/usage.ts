import { familyOf, readProc, statOf } from './proc.js'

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
    usage.cpuSeconds += (statOf(Number(member))?.cpuTicks ?? 0) / TICKS_PER_SECOND
    usage.residentBytes += Number(/^VmRSS:\s*(\d+)/m.exec(readProc(`${member}/status`))?.[1] ?? 0) * 1024
  }
  return usage
}
