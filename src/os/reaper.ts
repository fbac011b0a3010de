import { constants } from 'node:os'
import type { RunEnd } from '../core/wire.js'
import { type Libc, WNOHANG } from './libc.js'

type OnExit = (end: RunEnd, cpuSeconds: number) => void

/** Reversed, so that of two names for one number the usual one wins: SIGABRT over SIGIOT. */
const SIGNAL_NAMES = new Map(
  Object.entries(constants.signals)
    .reverse()
    .map(([name, number]) => [number, name]),
)

/** Collects the exits of children that Node does not know of. It asks by pid, to leave Node's own children alone. */
export class Reaper {
  private readonly waiting = new Map<number, OnExit>()
  private readonly status = new Int32Array(1)
  private readonly usage = new BigInt64Array(18)
  /** A signal listener does not keep the event loop alive; this does. */
  private readonly sweep = setInterval(() => this.reap(), 1000).unref()

  constructor(private readonly libc: Libc) {
    process.on('SIGCHLD', () => this.reap())
  }

  watch(pid: number, onExit: OnExit): void {
    this.waiting.set(pid, onExit)
    this.sweep.ref()
  }

  private reap(): void {
    for (const [pid, onExit] of this.waiting) {
      const result = this.libc.wait4(pid, this.status, WNOHANG, this.usage)
      if (result === 0) continue
      this.waiting.delete(pid)
      if (result === pid) onExit(endOf(this.status[0] as number), cpuSecondsOf(this.usage))
      else onExit({ code: null, signal: null, error: 'something else collected its exit status' }, 0)
    }
    if (this.waiting.size === 0) this.sweep.unref()
  }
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
