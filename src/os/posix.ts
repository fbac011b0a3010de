import { closeSync } from 'node:fs'
import type { RunEnd } from '../core/wire.js'
import { ProcessGroup } from './group.js'
import { FIONREAD, type Libc, loadLibc, SIOCOUTQ } from './libc.js'
import { orphans } from './orphans.js'
import { OutputPipe } from './output-pipe.js'
import { askKernel, InputPipe } from './posix-pipes.js'
import { posixSpawn, type Spawned } from './posix-spawn.js'
import { ProcReader } from './reader.js'
import { Reaper } from './reaper.js'
import type { ChildEvents, Platform, SpawnSpec, Subprocess } from './subprocess.js'

export function posixPlatform(): Platform {
  const libc = loadLibc()
  const reaper = new Reaper(libc)
  return {
    portableBecause: undefined,
    spawn(spec: SpawnSpec, events: ChildEvents): Subprocess {
      const [spawned, mark] = orphans.mark(spec, (marked) => posixSpawn(libc, marked))
      return new PosixSubprocess(libc, reaper, spawned, mark, events)
    },
    adoptOrphans: () => reaper.adoptOrphans(),
    unsentBytes: (fd: number) => askKernel(libc, fd, SIOCOUTQ),
  }
}

class PosixSubprocess implements Subprocess {
  readonly pid: number
  readonly input: InputPipe
  private readonly group: ProcessGroup
  private readonly stdout: OutputPipe
  private readonly stderr: OutputPipe
  private readonly terminal: number | undefined
  private exit: { end: RunEnd; cpuSeconds: number } | undefined

  constructor(
    libc: Libc,
    reaper: Reaper,
    { pid, stdin, stdout, stderr, terminal }: Spawned,
    mark: string | undefined,
    private readonly events: ChildEvents,
  ) {
    this.pid = pid
    this.terminal = terminal
    this.group = new ProcessGroup(pid, mark, events.fault)
    const hasOutput = (): boolean => !this.stdout.ended && askKernel(libc, stdout, FIONREAD) > 0
    const reader = new ProcReader(pid, { pipeName: () => this.input.name, hasOutput, yield: libc.yield })
    this.input = new InputPipe(libc, stdin, events, reader, () => this.stdout.expectReply())
    const onEnd = (error?: Error): void => {
      if (error) events.fault(error)
      this.finishIfQuiet()
    }
    this.stdout = new OutputPipe(libc, stdout, terminal !== undefined, (bytes) => events.data('stdout', bytes), onEnd)
    this.stderr = new OutputPipe(libc, stderr, false, (bytes) => events.data('stderr', bytes), onEnd)
    reaper.watch(pid, (end, cpuSeconds) => {
      this.exit = { end, cpuSeconds }
      this.group.linger(() => this.finish())
      this.finishIfQuiet()
    })
  }

  setPaused(paused: boolean): void {
    this.stdout.setPaused(paused)
    this.stderr.setPaused(paused)
  }

  signal(signal: NodeJS.Signals): void {
    this.group.signalLeader(signal)
  }

  expectEnd(): void {
    this.group.expectEnd()
  }

  terminate(signal: NodeJS.Signals): void {
    this.group.terminate(signal)
  }

  /** A terminal never ends while the gateway holds its other side. */
  private finishIfQuiet(): void {
    const isQuiet = this.stderr.ended && (this.stdout.ended || this.terminal !== undefined)
    if (this.exit && isQuiet && !this.group.isAwaited) this.finish()
  }

  private finish(): void {
    const { exit } = this
    if (!exit) return
    this.exit = undefined
    this.group.clear()
    for (const pipe of [this.stdout, this.stderr]) {
      try {
        pipe.drain()
      } catch (error) {
        this.events.fault(error)
      }
    }
    if (this.terminal !== undefined) closeSync(this.terminal)
    this.events.ended(exit.end, exit.cpuSeconds)
    this.input.release()
  }
}
