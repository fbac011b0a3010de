import type { ProcessConfig } from '../config/schema.js'
import type { Ledger } from '../core/ledger.js'
import type { FlushReason, RunEnd, StreamName } from '../core/wire.js'
import { InputBatch } from '../input/batch.js'
import type { RunInput } from '../input/run-input.js'
import type { Stdin } from '../input/stdin.js'
import { codecFor } from '../lines/codec.js'
import { textLines } from '../lines/messages.js'
import { type EmitLines, type Framer, type Lines, ReadFramer, Splitter } from '../lines/splitter.js'
import { blamePreload, lineBufferingVariables, namesPreload } from '../os/line-buffering.js'
import { platform } from '../os/platform.js'
import type { Subprocess } from '../os/subprocess.js'
import { type Usage, usageOf } from '../os/usage.js'
import { PartialTimer } from './partial-timer.js'

export interface RunHost {
  readonly name: string
  readonly ledger: Ledger
  readonly stdio: { readonly stdin: Stdin }
  /** The environment before the process's own `env`. */
  environment(): Record<string, string>
  lines(stream: StreamName, lines: Lines, reason: FlushReason): void
  /** All the lines of one read have been given. */
  readDone(): void
  fault(error: unknown): void
}

const DRAIN_CHECK_MS = 20

/** One child from its start to its end: its pipes, their splitters and its stop sequence. */
export class Run {
  readonly startedAt = Date.now()
  readonly input: RunInput
  private readonly child: Subprocess
  private readonly framers: Record<StreamName, Framer>
  private readonly partialTimers: Partial<Record<StreamName, PartialTimer>> = {}
  private stopTimer: NodeJS.Timeout | undefined
  private drainCheck: NodeJS.Timeout | undefined
  private stopping = false
  private namedPreload = false
  private cpuSeconds = 0

  /** Throws a `SpawnError`. */
  constructor(
    private readonly host: RunHost,
    readonly config: ProcessConfig,
    private readonly onEnd: (end: RunEnd) => void,
  ) {
    const { framing, encoding, maxLine, buffering, partialAfter } = config.stdout
    const codec = codecFor(encoding)
    const emitter =
      (stream: StreamName): EmitLines =>
      (lines, reason) =>
        host.lines(stream, lines, reason)
    this.framers = {
      stdout: framing === 'bytes' ? new ReadFramer(emitter('stdout')) : new Splitter(codec, maxLine, emitter('stdout')),
      stderr: new Splitter(codec, maxLine, emitter('stderr')),
    }
    if (partialAfter !== null) {
      for (const stream of ['stdout', 'stderr'] as const) {
        this.partialTimers[stream] = new PartialTimer(partialAfter, () => this.flushPartial(stream))
      }
    }
    this.child = platform().spawn(
      { command: config.command, cwd: config.cwd, env: this.environment(), tty: buffering === 'tty' },
      {
        data: (stream, bytes) => this.read(stream, bytes),
        writable: () => host.stdio.stdin.write(),
        fault: (error) => host.fault(error),
        ended: (end, cpuSeconds) => this.ended(end, cpuSeconds),
      },
    )
    this.input = host.stdio.stdin.attach(this.child.input)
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
    for (const timer of Object.values(this.partialTimers)) timer.setPaused(paused)
  }

  signal(signal: NodeJS.Signals): void {
    this.child.signal(signal)
  }

  kill(): void {
    this.child.terminate('SIGKILL')
  }

  /** Closes stdin, waits, signals the group, waits, and kills it. */
  stop(): void {
    if (this.stopping) return
    this.stopping = true
    this.child.expectEnd()
    const { stdin } = this.host.stdio
    const { message, grace, timeout } = this.config.stop
    const hasStopMessage = message !== null && stdin.isOpen
    const stopMessage = hasStopMessage
      ? new InputBatch(textLines(Buffer.from(message)), { once: true, awaited: true })
      : undefined
    if (stdin.isOpen) stdin.close(undefined, stopMessage)
    stdin.release()
    const deadline = Date.now() + timeout
    this.signalAfter(timeout)
    if (hasStopMessage) return
    this.drainCheck = setInterval(() => {
      if (!this.input.isDrained) return
      clearInterval(this.drainCheck)
      this.signalAfter(Math.min(grace, deadline - Date.now()))
    }, DRAIN_CHECK_MS)
  }

  private signalAfter(delay: number): void {
    const { signal, timeout } = this.config.stop
    clearTimeout(this.stopTimer)
    this.stopTimer = setTimeout(
      () => {
        clearInterval(this.drainCheck)
        this.child.terminate(signal)
        this.stopTimer = setTimeout(() => this.kill(), timeout)
      },
      Math.max(0, delay),
    )
  }

  private environment(): Record<string, string> {
    const { stdout, env } = this.config
    const own = Object.fromEntries(env)
    const base = { ...this.host.environment(), PWD: this.config.cwd, ...own, LINEGATE_PROCESS: this.host.name }
    const hasTerminal = stdout.buffering === 'tty' && platform().portableBecause === undefined
    if (stdout.buffering === 'off' || stdout.framing === 'bytes' || hasTerminal) return base
    return { ...base, ...lineBufferingVariables(base), ...own }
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
    clearTimeout(this.stopTimer)
    clearInterval(this.drainCheck)
    for (const stream of ['stdout', 'stderr'] as const) {
      this.partialTimers[stream]?.cancel()
      this.framers[stream].flush('close')
    }
    this.host.readDone()
    this.host.ledger.cpuSeconds += Math.max(cpuSeconds, this.cpuSeconds)
    this.onEnd(this.namedPreload && !this.stopping ? blamePreload(end) : end)
  }
}
