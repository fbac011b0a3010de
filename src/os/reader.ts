import { familyOf, ProcFile, peekProc, procLink, readProc, tasksOf } from './proc.js'
import type { Activity, Reader } from './subprocess.js'

type Kind = 'read' | 'receive' | 'poll' | 'ppoll' | 'select' | 'epoll' | 'epoll2' | 'sleep' | 'wait'

const NUMBERS: Record<string, Record<Kind, number[]>> = {
  x64: {
    read: [0, 19, 275],
    receive: [42, 45, 47],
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
    receive: [203, 207, 212],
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

/** A thread that is blocked on a pipe. */
interface Wait {
  call: Call
  pipe: string
}

/**
 * Tells from /proc whether a child, or a descendant of it, is blocked on the pipe that is its stdin. In a pipeline such
 * as `tr -d '\r' | worker` the first stage is nearly always blocked, so every later stage must be too.
 */
export class ProcReader implements Reader {
  private pipe: string | undefined
  /** Those that were last found waiting. `prefix` is a thread's call and descriptor, where those say what it awaits. */
  private last: (Wait & { file: ProcFile; prefix: string | undefined })[] = []
  /** They feed a pipe that no process had as its stdin, so a later stage may have been about to take it. */
  private mayLackAStage = false

  constructor(
    private readonly pid: number,
    private readonly host: ReaderHost,
  ) {}

  waitsAgain(): boolean {
    if (this.mayLackAStage) return false
    for (const { call, pipe, file, prefix } of this.last) {
      let line = file.read().toString('latin1')
      if (line.startsWith('running')) {
        // The line that woke the gateway may have cost the child its core, a step short of its next read.
        this.host.yield()
        line = file.read().toString('latin1')
      }
      if (!(prefix ? line.startsWith(prefix) : awaits(callIn(call.task, line), pipe))) return false
    }
    return this.last.length > 0 && !this.host.hasOutput()
  }

  activity(): Activity {
    const family = familyOf(this.pid)
    const calls = family.flatMap((pid) => tasksOf(pid).map(callOf)).filter(({ number }) => number !== '')
    if (calls.length === 0) return 'unknown'
    this.pipe ??= this.host.pipeName()
    const inputs = family.length > 1 ? family.map((pid) => procLink(`${pid}/fd/0`)) : []
    // A shell moves its stdin aside while it reads from something else.
    inputs.push(...this.last.slice(1).map(({ pipe }) => pipe))
    const waits = this.pipe === '' ? undefined : waitsAlong(this.pipe, calls, inputs)
    if (waits) {
      this.remember(waits)
      this.mayLackAStage = family.length > 1 && this.feedsInnerPipe(waits.at(-1) as Wait)
    }
    if (!waits || this.host.hasOutput()) return 'busy'
    if (calls.some(willGoOn)) return 'working'
    return calls.every(({ kind }) => kind === 'read' || kind === 'wait') ? 'idle' : 'listening'
  }

  close(): void {
    for (const { file } of this.last) file.close()
    this.last = []
  }

  private feedsInnerPipe({ call }: Wait): boolean {
    const output = procLink(`${call.task}/fd/1`)
    return output.startsWith('pipe:') && [1, 2].every((fd) => procLink(`${this.pid}/fd/${fd}`) !== output)
  }

  private remember(waits: Wait[]): void {
    this.close()
    this.last = waits.map((wait) => {
      const { task, number, kind, args } = wait.call
      const prefix = (kind === 'read' && waits.length === 1) || kind === 'epoll' ? `${number} ${args[0]} ` : undefined
      return { ...wait, file: new ProcFile(`${task}/syscall`), prefix }
    })
  }
}

/** A wait for each stage of the pipeline that begins at `first`, or undefined if a stage is not waiting. */
function waitsAlong(first: string, calls: Call[], inputs: string[]): Wait[] | undefined {
  const pipes = new Set([first])
  const waits: Wait[] = []
  for (const pipe of pipes) {
    const call = calls.find((one) => awaits(one, pipe))
    if (!call) return undefined
    waits.push({ call, pipe })
    const output = procLink(`${call.task}/fd/1`)
    if (output.startsWith('pipe:') && inputs.includes(output)) pipes.add(output)
  }
  return waits
}

function awaits(call: Call, pipe: string): boolean {
  return descriptorsOf(call).some((fd) => procLink(`${call.task}/fd/${fd}`) === pipe)
}

function callOf(task: string): Call {
  return callIn(task, peekProc(`${task}/syscall`).toString('latin1'))
}

function callIn(task: string, line: string): Call {
  const [number = '', ...args] = line.trim().split(' ')
  return { task, number, kind: number === 'running' ? number : KINDS.get(number), args }
}

/** Whether the thread will do something though no input comes. One that is blocked on a socket awaits a server. */
function willGoOn({ task, kind, args }: Call): boolean {
  if (kind === 'running' || kind === 'sleep' || kind === 'receive') return true
  if (kind === 'read') return procLink(`${task}/fd/${integerOf(args[0])}`).startsWith('socket:')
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
