import { existsSync, readdirSync, readFileSync } from 'node:fs'

/** What Node itself holds, where it cannot be counted. */
const USUALLY_OPEN = 32

export interface Descriptors {
  /** As `ulimit -n` shows it, once Node has raised the soft limit to the hard one. */
  limit: number
  open: number
}

/** This process's file descriptors. */
export function descriptors(): Descriptors {
  if (existsSync('/proc/self/limits')) {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1]
    return { limit: Number(limit ?? Number.POSITIVE_INFINITY), open: readdirSync('/proc/self/fd').length }
  }
  const { userLimits } = process.report.getReport() as { userLimits?: { open_files?: { soft: number | string } } }
  return { limit: Number(userLimits?.open_files?.soft) || Number.POSITIVE_INFINITY, open: USUALLY_OPEN }
}
