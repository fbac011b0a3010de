import { familyOf, ProcFile, peekProc, procLink, readProc, tasksOf } from './proc.js'
import type { Activity, Reader } from './subprocess.js'

type Kind = 'read' | 'poll' | 'ppoll' | 'select' | 'epoll' | 'epoll2' | 'sleep' | 'wait'

const NUMBERS: Record<string, Record<Kind, number[]>> = {
  x64: {
    read: [0, 19, 275],
    poll: [7],
    ppoll: [271],
    select: [23, 270],
    epoll: [232, 281],
    epoll2: [441],
    sleep: [35, 230],
    wait: [61, 130, 247],
  },
  arm64: {
    read: [63, 65, 76],
    poll: [],
    ppoll: [73],
    select: [72],
    epoll: [22],
    epoll2: [441],
    sleep: [101, 115],
    wait: [95, 133, 260],
  },
}

const KINDS = new Map(
  Object.entries(NUMBERS[process.arch] ?? {}).flatMap(([kind, numbers]) =>
    numbers.map((number) => [String(number), kind as Kind] as const),
  ),
)

/** Which argument is the call's time limit, and its low 32 bits when there is none: -1, or a null pointer. */
const TIME_LIMITS: Partial<Record<Kind, [argument: number, none: number]>> = {
  poll: [2, -1],
  ppoll: [2, 0],
  select: [4, 0],
  epoll: [3, -1],
  epoll2: [3, 0],
}

const POLLFD_BYTES = 8
const POLLIN = 1

interface Call {
  task: string
  /** Empty if the thread has gone, or may not be looked at. */
  number: string
  /** Undefined for a call that tells nothing, such as a wait for a lock. */
  kind: Kind | 'running' | undefined
  args: string[]
}

export interface ReaderHost {
  /** As /proc names it, or empty once it is closed. */
  pipeName(): string
  /** The child has printed something that the gateway has yet to read. */
  hasOutput(): boolean
  /** Lets another thread have this core. */
  yield(): void
}

/** Tells from /proc whether a child, or a descendant of it, is blocked on the pipe that is its stdin. */
export class ProcReader implements Reader {
  private pipe: string | undefined
  /** The thread that was last found waiting. `prefix` is its call and descriptor, where those say what it awaits. */
  private last: { task: string; file: ProcFile; prefix: string | undefined } | undefined

  constructor(
    private readonly pid: number,
    private readonly host: ReaderHost,
  ) {}

  waitsAgain(): boolean {
    const { last } = this
    if (!last) return false
    let line = last.file.read().toString('latin1')
    if (line.startsWith('running')) {
      // The line that woke the gateway may have cost the child its core, a step short of its next read.
      this.host.yield()
      line = last.file.read().toString('latin1')
    }
    const waits = last.prefix ? line.startsWith(last.prefix) : this.awaitsPipe(callIn(last.task, line))
    return waits && !this.host.hasOutput()
  }

  activity(): Activity {
    const calls = familyOf(this.pid)
      .flatMap((pid) => tasksOf(pid).map(callOf))
      .filter(({ number }) => number !== '')
    if (calls.length === 0) return 'unknown'
    const reader = calls.find((call) => this.awaitsPipe(call))
    if (reader) this.remember(reader)
    if (!reader || this.host.hasOutput()) return 'busy'
    if (calls.some(willGoOn)) return 'working'
    return calls.every(({ kind }) => kind === 'read' || kind === 'wait') ? 'idle' : 'listening'
  }

  close(): void {
    this.last?.file.close()
    this.last = undefined
  }

  private remember({ task, number, kind, args }: Call): void {
    const prefix = kind === 'read' || kind === 'epoll' ? `${number} ${args[0]} ` : undefined
    this.close()
    this.last = { task, file: new ProcFile(`${task}/syscall`), prefix }
  }

  private awaitsPipe(call: Call): boolean {
    this.pipe ??= this.host.pipeName()
    return this.pipe !== '' && descriptorsOf(call).some((fd) => procLink(`${call.task}/fd/${fd}`) === this.pipe)
  }
}

function callOf(task: string): Call {
  return callIn(task, peekProc(`${task}/syscall`).toString('latin1'))
}

function callIn(task: string, line: string): Call {
  const [number = '', ...args] = line.trim().split(' ')
  return { task, number, kind: number === 'running' ? number : KINDS.get(number), args }
}

/** Whether the thread will do something though no input comes. */
function willGoOn({ kind, args }: Call): boolean {
  if (kind === 'running' || kind === 'sleep') return true
  const limit = kind && TIME_LIMITS[kind]
  return limit !== undefined && integerOf(args[limit[0]]) !== limit[1]
}

/** The descriptors on which a call waits for something to read. */
function descriptorsOf({ task, kind, args }: Call): number[] {
  const memory = (address: string | undefined, length: number): Buffer =>
    peekProc(`${task}/mem`, Math.max(0, length), BigInt.asUintN(63, BigInt(address ?? 0)))
  const descriptors: number[] = []
  if (kind === 'read') {
    descriptors.push(integerOf(args[0]))
  } else if (kind === 'epoll' || kind === 'epoll2') {
    for (const [, fd] of readProc(`${task}/fdinfo/${integerOf(args[0])}`).matchAll(/^tfd:\s*(\d+)/gm)) {
      if (descriptors.push(Number(fd)) === 128) break
    }
  } else if (kind === 'poll' || kind === 'ppoll') {
    const list = memory(args[0], integerOf(args[1]) * POLLFD_BYTES)
    for (let at = 0; at + POLLFD_BYTES <= list.length; at += POLLFD_BYTES) {
      if (list.readInt16LE(at + 4) & POLLIN) descriptors.push(list.readInt32LE(at))
    }
  } else if (kind === 'select') {
    const bits = memory(args[1], Math.ceil(integerOf(args[0]) / 8))
    for (let fd = 0; fd < bits.length * 8; fd++) if ((bits[fd >> 3] as number) & (1 << (fd & 7))) descriptors.push(fd)
  }
  return descriptors
}

function integerOf(argument: string | undefined): number {
  return Number(BigInt.asIntN(32, BigInt(argument ?? 0)))
}
