import { orphans } from './orphans.js'
import { parseStat, peekProc, processIds } from './proc.js'

/**
 * Holds families of processes to limits on their resident memory, with one timer for all. A sweep lists /proc once, and
 * asks whose a process is only when it is new, which costs far less than walking down from each child.
 */

const SWEEP_MS = 1000
/** Between fork and exec a child shows all of its parent's memory again, so an excess must be seen twice. */
const CONFIRM_MS = 100

interface Family {
  members: Set<string>
  limit: number
  wasOver: boolean
  onExcess(bytes: number): void
}

/** By the pid of the leader. */
const families = new Map<string, Family>()
/** Each process of the last sweep, with its family if it has one. */
let known = new Map<string, Family | undefined>()
let timer: NodeJS.Timeout | undefined
let pageBytes: number | undefined

/** For a child that has just been spawned. Gives a function that lifts the limit. */
export function limitMemory(pid: number, limit: number, onExcess: (bytes: number) => void): () => void {
  const leader = String(pid)
  const family: Family = { members: new Set([leader]), limit, wasOver: false, onExcess }
  families.set(leader, family)
  known.set(leader, family)
  timer ??= setTimeout(sweep, SWEEP_MS).unref()
  return () => {
    if (families.get(leader) === family) families.delete(leader)
  }
}

function sweep(): void {
  findMembers()
  let delay = SWEEP_MS
  for (const family of families.values()) {
    let bytes = 0
    for (const member of family.members) bytes += residentBytes(member)
    const isOver = bytes > family.limit
    if (isOver && family.wasOver) family.onExcess(bytes)
    else if (isOver) delay = CONFIRM_MS
    family.wasOver = isOver
  }
  timer = families.size > 0 ? setTimeout(sweep, delay).unref() : undefined
  if (!timer) known.clear()
}

function findMembers(): void {
  const pids = processIds()
  // It could not be listed, as when descriptors have run out.
  if (pids.length === 0) return
  const present = new Map<string, Family | undefined>()
  const familyOf = (pid: string): Family | undefined => {
    if (present.has(pid)) return present.get(pid)
    if (known.has(pid)) return present.set(pid, known.get(pid)).get(pid)
    const stat = peekProc(`${pid}/stat`).toString('latin1')
    if (!stat) return undefined
    const { parent, session } = parseStat(stat)
    present.set(pid, undefined)
    // The session finds one whose parent has already gone, and the mark one that has left the session too.
    const leader = parent === process.pid ? orphans.leaderOf(Number(pid)) : undefined
    const family = families.get(String(leader ?? session)) ?? familyOf(String(parent))
    family?.members.add(pid)
    present.set(pid, family)
    return family
  }
  for (const pid of pids) familyOf(pid)
  for (const [pid, family] of known) if (!present.has(pid)) family?.members.delete(pid)
  known = present
}

function residentBytes(pid: string): number {
  pageBytes ??= Number(/KernelPageSize:\s*(\d+)/.exec(peekProc('self/smaps').toString('latin1'))?.[1] ?? 4) * 1024
  return Number(peekProc(`${pid}/statm`).toString('latin1').split(' ', 2)[1] ?? 0) * pageBytes
}
