import type { ChildProcess } from 'node:child_process'
import { subscribe } from 'node:diagnostics_channel'
import { existsSync } from 'node:fs'
import { constants } from 'node:os'
import type { RunEnd } from '../core/wire.js'
import { type Libc, PR_SET_CHILD_SUBREAPER, WNOHANG } from './libc.js'
import { limitMarker } from './marks.js'
import { orphans } from './orphans.js'
import { hasOwnProc, ProcFile, statOf } from './proc.js'

type OnExit = (end: RunEnd, cpuSeconds: number) => void

/** Reversed, so that of two names for one number the usual one wins: SIGABRT over SIGIOT. */
const SIGNAL_NAMES = new Map(
  Object.entries(constants.signals)
    .reverse()
    .map(([name, number]) => [number, name]),
)

const P_ALL = 0
/** WEXITED, WNOWAIT and __WNOTHREAD: name a child of this thread that has ended, and leave it uncollected. */
const PEEK = WNOHANG | 0x4 | 0x1000000 | 0x20000000
const SIGINFO_PID = 4
/** The kernel gives orphans to the main thread. */
const CHILDREN = `self/task/${process.pid}/children`

/** Collects the exits of children that Node does not know of, and of orphans. It leaves any other child alone. */
export class Reaper {
  private readonly waiting = new Map<number, OnExit>()
  private readonly status = new Int32Array(1)
  private readonly usage = new BigInt64Array(18)
  private readonly info = new Int32Array(32)
  /** A signal listener does not keep the event loop alive; this does. */
  private readonly sweep = setInterval(() => this.reapEach(), 1000).unref()
  /** Asked of a child that is not in `waiting`. Undefined where no orphan can come. */
  private isOrphan = process.pid === 1 && hasOwnProc ? isGrandchild : undefined
  private children: ProcFile | undefined

  constructor(private readonly libc: Libc) {
    process.on('SIGCHLD', () => this.reapEnded())
  }

  watch(pid: number, onExit: OnExit): void {
    this.waiting.set(pid, onExit)
    this.sweep.ref()
  }

  /** With no host program, every child but Node's own is an orphan. */
  adoptOrphans(): void {
    const isNodeChild = followNodeChildren()
    this.isOrphan = (pid) => !isNodeChild(pid)
    if (!hasOwnProc || !existsSync(`/proc/${CHILDREN}`) || this.libc.prctl(PR_SET_CHILD_SUBREAPER, 1) !== 0) return
    orphans.adopt(() => this.listOrphans(), limitMarker(this.libc))
  }

  /** Its cost does not grow with the number of children. */
  private reapEnded(): void {
    let hadOrphan = false
    for (let pid = this.peek(); pid !== 0; pid = this.peek()) {
      const isOwn = this.waiting.has(pid)
      // Another's child stays first in line until its owner collects it.
      if (!(isOwn || this.isOrphan?.(pid)) || !this.collect(pid)) {
        this.reapEach()
        return
      }
      hadOrphan ||= !isOwn
    }
    if (hadOrphan) orphans.killAdoptedLeftovers()
  }

  private reapEach(): void {
    const adopted = this.listOrphans()
    for (const pid of [...this.waiting.keys(), ...adopted]) this.collect(pid)
    if (adopted.length > 0) orphans.killAdoptedLeftovers()
  }

  private peek(): number {
    this.info[SIGINFO_PID] = 0
    this.libc.waitid(P_ALL, 0, this.info, PEEK)
    return this.info[SIGINFO_PID]
  }

  /** Returns whether it had ended. */
  private collect(pid: number): boolean {
    const result = this.libc.wait4(pid, this.status, WNOHANG, this.usage)
    if (result === 0) return false
    const onExit = this.waiting.get(pid)
    this.waiting.delete(pid)
    if (this.waiting.size === 0) this.sweep.unref()
    if (!onExit) orphans.reaped(pid)
    else if (result === pid) onExit(endOf(this.status[0] as number), cpuSecondsOf(this.usage))
    else onExit({ code: null, signal: null, error: 'something else collected its exit status' }, 0)
    return result === pid
  }

  private listOrphans(): number[] {
    const { isOrphan } = this
    if (!isOrphan || !hasOwnProc) return []
    this.children ??= new ProcFile(CHILDREN)
    const children = (this.children.text().match(/\d+/g) ?? []).map(Number)
    return children.filter((pid) => !this.waiting.has(pid) && isOrphan(pid))
  }
}

/** A host program's own child is in the host's session or leads one, however it was started. */
function isGrandchild(pid: number): boolean {
  const [session, own] = [pid, process.pid].map((one) => statOf(one)?.session)
  return session !== undefined && own !== undefined && session !== pid && session !== own
}

/** Gives a test for the children that `node:child_process` starts from now on, and has yet to collect. */
function followNodeChildren(): (pid: number) => boolean {
  const children = new Set<ChildProcess>()
  subscribe('child_process', (message) => {
    const child = (message as { process: ChildProcess }).process
    children.add(child.once('close', () => children.delete(child)))
  })
  return (pid) => [...children].some((child) => child.pid === pid && (child.exitCode ?? child.signalCode) === null)
}

function endOf(status: number): RunEnd {
  const signal = status & 0x7f
  if (signal === 0) return { code: (status >> 8) & 0xff, signal: null }
  return { code: null, signal: SIGNAL_NAMES.get(signal) ?? `SIG${signal}` }
}

/** `struct rusage` begins with two times, user and system, each in seconds and microseconds. */
function cpuSecondsOf([user = 0n, userMicros = 0n, system = 0n, systemMicros = 0n]: BigInt64Array): number {
  return Number(user + system) + Number(userMicros + systemMicros) / 1e6
}
