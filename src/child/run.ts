import type { ProcessConfig } from '../config/schema.js'
import type { Ledger } from '../core/ledger.js'
import type { FlushReason, RunEnd, StreamName } from '../core/wire.js'
import { policyOf } from '../input/policy.js'
import type { RunInput } from '../input/run-input.js'
import type { Stdin } from '../input/stdin.js'
import { type Codec, codecFor } from '../lines/codec.js'
import { ContentLengthFramer } from '../lines/content-length.js'
import { type EmitLines, type Framer, type Lines, ReadFramer, Splitter } from '../lines/splitter.js'
import { blamePreload, lineBufferingVariables, namesPreload } from '../os/line-buffering.js'
import { platform } from '../os/platform.js'
import type { SpawnSpec, Subprocess } from '../os/subprocess.js'
import { type Usage, usageOf } from '../os/usage.js'
import { Answers } from './answers.js'
import { PartialTimer } from './partial-timer.js'
import type { StopMode } from './stop-sequence.js'
import { StopSequence } from './stop-sequence.js'

export interface RunHost {
  readonly name: string
  readonly ledger: Ledger
  readonly stdio: { readonly stdin: Stdin }
  /** The environment before the process's own `env`. */
  /** In layers, of which a later one wins. */
  environment(): Record<string, string>[]
  fileVariables(config: ProcessConfig): Record<string, string>
  lines(stream: StreamName, lines: Lines, reason: FlushReason): void
  /** All the lines of one read have been given. */
  readDone(): void
  fault(error: unknown): void
  /** Stops the run, which then counts as failed. */
  fail(run: Run, error: string, cause?: RunEnd['cause']): void
}

/** One child from its start to its end: its pipes, their splitters and its stop sequence. */
export class Run {
  readonly startedAt = Date.now()
  readonly spec: SpawnSpec
  readonly input: RunInput
  readonly answers: Answers | undefined
  private readonly child: Subprocess
  readonly framers: Record<StreamName, Framer>
  private readonly partialTimers: Partial<Record<StreamName, PartialTimer>> = {}
  private stopping: StopSequence | undefined
  private printed = 0
  private namedPreload = false
  private cpuSeconds = 0

  /** Throws a `SpawnError`. */
  constructor(
    private readonly host: RunHost,
    readonly config: ProcessConfig,
    private readonly onEnd: (end: RunEnd) => void,
  ) {
    const { encoding, maxLine, buffering, partialAfter } = config.stdout
    const codec = codecFor(encoding)
    const emitter =
      (stream: StreamName): EmitLines =>
      (lines, reason) => {
        if (stream === 'stdout') this.printed += lines.ends.length
        host.lines(stream, lines, reason)
      }
    this.framers = {
      stdout: this.stdoutFramer(codec, emitter('stdout')),
      stderr: new Splitter(codec, maxLine, emitter('stderr')),
    }
    if (partialAfter !== null) {
      for (const stream of ['stdout', 'stderr'] as const) {
        this.partialTimers[stream] = new PartialTimer(partialAfter, () => this.flushPartial(stream))
      }
    }
    this.spec = {
      command: config.command,
      cwd: config.cwd,
      user: config.user,
      env: this.environment(),
      tty: buffering === 'tty',
      keepsDetached: config.stop.descendants === 'group',
    }
    this.child = platform().spawn(this.spec, {
      data: (stream, bytes) => this.read(stream, bytes),
      writable: () => host.stdio.stdin.write(),
      fault: (error) => host.fault(error),
      ended: (end, cpuSeconds) => this.ended(end, cpuSeconds),
    })
    this.input = host.stdio.stdin.attach(this.child.input, policyOf(config))
    this.answers = config.ack
      ? new Answers(config.ack, this.input, (error, cause) => host.fail(this, error, cause))
      : undefined
  }

  get pid(): number | null {
    return this.child.pid
  }

  /** Bytes of lines that have not ended yet. */
  get heldBytes(): number {
    return this.framers.stdout.heldBytes + this.framers.stderr.heldBytes
  }

  usage(): Usage {
    const usage = this.pid === null ? { cpuSeconds: 0, residentBytes: 0 } : usageOf(this.pid)
    // An orphan takes its CPU time with it, and a counter must not fall.
    this.cpuSeconds = Math.max(this.cpuSeconds, usage.cpuSeconds)
    return { ...usage, cpuSeconds: this.cpuSeconds }
  }

  setPaused(paused: boolean): void {
    this.child.setPaused(paused)
    this.answers?.setPaused(paused)
    for (const timer of Object.values(this.partialTimers)) timer.setPaused(paused)
  }

  signal(signal: NodeJS.Signals): void {
    this.child.signal(signal)
  }

  kill(): void {
    this.child.terminate('SIGKILL')
  }

  stop(mode: StopMode): void {
    if (this.stopping) return
    this.stopping = new StopSequence(this.config.stop, this.child, this.host.stdio.stdin, this.input)
    this.stopping.begin(mode)
  }

  private stdoutFramer(codec: Codec, emit: EmitLines): Framer {
    const { framing, stdout } = this.config
    // Deferred, since the run is in the middle of a read.
    const fail = (fault: string): void => queueMicrotask(() => this.host.fail(this, fault))
    if (framing === 'content-length') return new ContentLengthFramer(codec, stdout.maxLine, emit, fail)
    return stdout.framing === 'bytes' ? new ReadFramer(emit) : new Splitter(codec, stdout.maxLine, emit)
  }

  private environment(): Record<string, string> {
    const { stdout, env } = this.config
    const own = { ...this.host.fileVariables(this.config), ...Object.fromEntries(env) }
    const { user, cwd: PWD } = this.config
    // With no prototype it is a hash table from the start, and many times cheaper to fill than by spreading.
    const all: Record<string, string> = Object.create(null)
    Object.assign(all, ...this.host.environment(), user?.variables, { PWD }, own, { LINEGATE_PROCESS: this.host.name })
    const hasTerminal = stdout.buffering === 'tty' && platform().portableBecause === undefined
    if (stdout.buffering === 'off' || stdout.framing === 'bytes' || hasTerminal) return all
    return Object.assign(all, lineBufferingVariables(all), own)
  }

  private read(stream: StreamName, bytes: Buffer): void {
    const framer = this.framers[stream]
    this.host.ledger.read[stream].bytes += bytes.length
    if (stream === 'stderr') this.namedPreload ||= namesPreload(bytes)
    framer.push(bytes)
    this.host.readDone()
    this.partialTimers[stream]?.read(bytes.length, framer.heldBytes)
  }

  private flushPartial(stream: StreamName): void {
    this.framers[stream].flush('idle')
    this.host.readDone()
  }

  private ended(end: RunEnd, cpuSeconds: number): void {
    this.stopping?.cancel()
    this.answers?.stop()
    for (const stream of ['stdout', 'stderr'] as const) {
      this.partialTimers[stream]?.cancel()
      this.framers[stream].flush('close')
    }
    this.host.readDone()
    this.host.ledger.cpuSeconds += Math.max(cpuSeconds, this.cpuSeconds)
    this.input.settle()
    const { fault } = this.framers.stdout
    const counted = { ...(fault && { error: fault }), ...end, read: this.input.inFlight.read, printed: this.printed }
    this.onEnd(this.namedPreload && !this.stopping ? blamePreload(counted) : counted)
  }
}
