import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process'
import type { Writable } from 'node:stream'
import { errnoOf } from '../core/errors.js'
import type { RunEnd } from '../core/wire.js'
import { explainFailure, rejectMissingInterpreter, rejectWindowsScript, resolveCommand } from './command.js'
import { ProcessGroup } from './group.js'
import { orphans } from './orphans.js'
import {
  type ChildEvents,
  type ChildInput,
  LINGER_MS,
  type Platform,
  type SpawnSpec,
  type Subprocess,
} from './subprocess.js'
import { asUser, type Launch } from './switch-user.js'

const ON_WINDOWS = process.platform === 'win32'

/** Node's own spawning. It cannot see into a pipe, so a message counts as read once it is written. */
export function portablePlatform(because: string): Platform {
  return {
    portableBecause: because,
    spawn: (spec: SpawnSpec, events: ChildEvents) => new PortableSubprocess(...orphans.mark(spec, start), events),
    adoptOrphans: () => {},
    unsentBytes: () => 0,
  }
}

function start(spec: SpawnSpec): ChildProcessWithoutNullStreams {
  const { command, cwd } = spec
  const words = [command].flat()
  const { file, argv, env } = ON_WINDOWS ? { file: words[0] as string, argv: words, env: spec.env } : checked(spec)
  const shell = ON_WINDOWS && typeof command === 'string'
  try {
    return spawn(file, argv.slice(1), { argv0: argv[0], cwd, env, shell, detached: !ON_WINDOWS, windowsHide: true })
  } catch (error) {
    throw explainFailure(file, errnoOf(error) ?? String(error))
  }
}

function checked(spec: SpawnSpec): Launch {
  const resolved = resolveCommand(spec)
  rejectWindowsScript(resolved.program)
  rejectMissingInterpreter(resolved.file, spec.cwd)
  return asUser(spec.user, { ...resolved, env: spec.env })
}

class PortableSubprocess implements Subprocess {
  readonly pid: number | null
  readonly input: ChildInput
  private readonly group: ProcessGroup | undefined
  private timer: NodeJS.Timeout | undefined
  private paused = false
  private draining = false
  private finished = false

  constructor(
    private readonly child: ChildProcessWithoutNullStreams,
    mark: string | undefined,
    private readonly events: ChildEvents,
  ) {
    this.pid = child.pid ?? null
    this.input = new StreamInput(child.stdin, events)
    child.on('error', (error) => {
      const { message } = explainFailure(child.spawnfile, errnoOf(error) ?? error.message)
      this.finish({ code: null, signal: null, error: message })
    })
    if (child.pid === undefined) {
      if (mark) orphans.release(mark)
      return
    }
    this.group = new ProcessGroup(child.pid, mark, events.fault)
    child.stdout.on('data', (bytes: Buffer) => events.data('stdout', bytes)).on('error', events.fault)
    child.stderr.on('data', (bytes: Buffer) => events.data('stderr', bytes)).on('error', events.fault)
    child.on('close', (code, signal) => {
      if (!this.group?.isAwaited) this.finish({ code, signal })
    })
    child.on('exit', (code, signal) => {
      this.group?.linger(() => {
        this.group?.clear()
        this.setPaused(false)
        this.draining = true
        // A descendant that left the group may hold the pipes open for ever.
        this.timer = setTimeout(() => this.finish({ code, signal }), LINGER_MS)
      })
      // Node resumes the streams of a child that has exited, but a descendant may still be printing.
      setImmediate(() => this.setPaused(this.paused))
    })
  }

  setPaused(paused: boolean): void {
    if (this.draining || this.pid === null) return
    this.paused = paused
    for (const stream of [this.child.stdout, this.child.stderr]) stream[paused ? 'pause' : 'resume']()
  }

  signal(signal: NodeJS.Signals): void {
    this.group?.signalLeader(signal)
  }

  expectEnd(): void {
    this.group?.expectEnd()
  }

  terminate(signal: NodeJS.Signals): void {
    this.group?.terminate(signal)
  }

  private finish(end: RunEnd): void {
    if (this.finished) return
    this.finished = true
    clearTimeout(this.timer)
    this.group?.clear()
    for (const stream of this.child.stdio ?? []) stream?.destroy()
    this.events.ended(end, 0)
  }
}

const MOST_PER_WRITE = 16 * 1024

class StreamInput implements ChildInput {
  broken = false
  private inFlight = 0

  /** A child that failed to start for want of descriptors has no stream. */
  constructor(
    private readonly stream: Writable | undefined,
    private readonly events: ChildEvents,
  ) {
    stream?.on('error', (error) => {
      if (errnoOf(error) !== 'EPIPE' && errnoOf(error) !== 'ECONNRESET') events.fault(error)
    })
  }

  write(chunks: Buffer[], length: number): number {
    const { stream } = this
    if (this.inFlight > 0 || !stream) return 0
    this.inFlight = Math.min(length, MOST_PER_WRITE)
    stream.write(Buffer.concat(chunks, this.inFlight), (error) => {
      // A write that was cut short by the stream's destruction reports no error.
      if (error || stream.destroyed) this.broken = true
      else this.inFlight = 0
      this.events.writable()
    })
    return this.inFlight
  }

  unread(): number {
    return this.inFlight
  }

  close(): void {
    this.stream?.end()
  }
}
