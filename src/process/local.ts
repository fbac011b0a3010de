import { ChildSet } from '../child/child-set.js'
import type { Stdio } from '../child/stdio.js'
import { framingOf } from '../config/process-schema.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import type { Logger } from '../core/logger.js'
import type { ProcessDetails, ProcessStatus, StopCause } from '../core/wire.js'
import { policyOf } from '../input/policy.js'
import { hasOwnProc } from '../os/proc.js'
import type { Ending } from '../output/sink.js'
import type { Router } from '../routing/router.js'
import type { Awaitable } from '../util/awaitable.js'
import type { Action, ConnectOptions, Process, Session, Traits } from './process.js'
import { Triggers } from './triggers/triggers.js'

/** What a process needs of the gateway around it. */
export interface ProcessHost {
  readonly logger: Logger
  readonly router: Router
  readonly isClosing: boolean
  environment(): Record<string, string>
  maskSecrets(variables: Record<string, string>): void
  redact(text: string): string
  /** Undefined if there is nothing to wait for; else it settles, with the cause if it is in vain. */
  dependenciesOf(config: ProcessConfig, explicit: boolean): Promise<string | undefined> | undefined
  stateChanged(process: LocalProcess): void
  /** Whether the gateway itself writes to this path. */
  writes(path: string): boolean
}

/** Measuring many children takes long, so the result serves for this many times as long as it took. */
const USAGE_REST_FACTOR = 20

type UsageReading = Pick<ProcessDetails, 'time' | 'cpuSeconds' | 'residentBytes'>

export type Life = Pick<ProcessStatus, 'state' | 'pid' | 'run' | 'lastExit' | 'startedAt' | 'flush'>

/** A process whose children are on this machine: what the shared and the per-connection kind have in common. */
export abstract class LocalProcess implements Process {
  readonly children: ChildSet
  readonly triggers: Triggers
  private lastUsage: { reading: UsageReading; validUntil: number } | undefined

  constructor(
    readonly name: string,
    public config: ProcessConfig,
    protected readonly host: ProcessHost,
  ) {
    this.children = new ChildSet(
      name,
      host.logger,
      () => host.environment(),
      (variables) => host.maskSecrets(variables),
    )
    this.children.useLogFile(config)
    this.triggers = new Triggers(this, (path) => host.writes(path))
  }

  get traits(): Traits {
    const { mode, protocol } = this.config
    return { mode, protocol, framing: framingOf(this.config) }
  }

  abstract get life(): Life
  /** A run will follow with no further command. */
  abstract get due(): boolean
  /** Starts it for the gateway's own reasons: at boot, or because a dependent needs it. */
  abstract start(explicit: boolean): Promise<void>
  abstract restart(cause?: StopCause): Promise<void>
  abstract control(action: Action): Promise<void>
  abstract connect(options: ConnectOptions): Awaitable<Session>
  /** Ends its run and takes a changed configuration of the same mode. If it is `due` then, the caller starts it. */
  abstract reconfigure(config: ProcessConfig): Promise<void>
  /** Stops it for good. */
  abstract retire(): Promise<void>

  /** It has no child now, and starts one when there is work. */
  get isOnStandby(): boolean {
    return false
  }

  /** Ends every stream after its last line. */
  finishStreams(ending: Ending): void {
    for (const { output } of this.children.stdios) output.finish(ending, 'all')
  }

  status(): ProcessStatus {
    const { children, config } = this
    const { ledger, stdios } = children
    const sum = (measure: (stdio: Stdio) => number): number => stdios.reduce((total, one) => total + measure(one), 0)
    const routedPending = config.protocol === 'routed' ? this.host.router.pendingOf(ledger.routed) : 0
    for (const { stdin } of stdios) stdin.settle()
    const durable = stdios.some(({ stdin }) => stdin.backlog)
    const logFile = children.logFile?.status
    const { attempts, storage, ...stdinDrops } = ledger.stdin.dropped
    return {
      name: this.name,
      ...this.life,
      ...this.triggers.status,
      restarts: ledger.restarts,
      subscribers: sum(({ output }) => output.subscribers.size),
      ledger: {
        stdin: ledger.stdin.tally(sum(({ stdin }) => stdin.pending)),
        output: ledger.output.tally(ledger.inFlight.lines + sum(({ output }) => output.unwrittenLines)),
        routed: ledger.routed.tally(routedPending),
      },
      ...this.traits,
      instances: children.sum(({ run }) => (run ? 1 : 0)),
      buffering: config.stdout.buffering,
      backpressure: stdios.some(({ isPaused }) => isPaused),
      drops: structuredClone({
        stdin: { ...stdinDrops, ...((config.ack || attempts > 0) && { attempts }), ...(durable && { storage }) },
        output: ledger.output.dropped,
        routed: ledger.routed.dropped,
      }),
      buffers: {
        stdin_writer: sum(({ stdin }) => stdin.writer.heldBytes),
        stdin_queue: sum(({ stdin }) => stdin.waitingBytes),
        stdin_pipe: sum(({ stdin }) => stdin.pipeBytes),
        partial_line: children.sum(({ run }) => run?.heldBytes ?? 0),
        history: sum(({ output }) => output.history.bytes),
        subscribers: ledger.inFlight.bytes,
      },
      limits: {
        capacity: config.stdin.capacity,
        queue: config.stdin.queue,
        history: config.stdout.history,
        maxLine: config.stdout.maxLine,
      },
      flushes: structuredClone(ledger.flushes),
      read: structuredClone(ledger.read),
      requests: { waiting: 0, open: 0 },
      requestTimeouts: ledger.requestTimeouts,
      unsolicitedLines: ledger.unsolicitedLines,
      pace: policyOf(config).isPaced,
      ack: config.ack !== null,
      durable,
      unanswered: children.sum(({ run }) => run?.input.inFlight.unanswered ?? 0),
      redelivered: ledger.redelivered,
      deadLetters: sum(({ stdin }) => stdin.deadLetters.size),
      deadLettersEvicted: sum(({ stdin }) => stdin.deadLetters.evicted),
      ...(logFile && { logFile }),
    }
  }

  details(): ProcessDetails {
    const { command } = this.config
    const { requests, stdin } = this.children.ledger
    return {
      command: Array.isArray(command) ? command.map((word) => this.host.redact(word)) : this.host.redact(command),
      ...this.usage(),
      replies: requests.durations,
      deliveries: stdin.timings.durations,
    }
  }

  private usage(): UsageReading {
    const began = performance.now()
    if (this.lastUsage && began < this.lastUsage.validUntil) return this.lastUsage.reading
    const { cpuSeconds = null, residentBytes = null } = hasOwnProc ? this.children.usage() : {}
    const reading = { time: new Date().toISOString(), cpuSeconds, residentBytes }
    this.lastUsage = { reading, validUntil: began + (performance.now() - began) * USAGE_REST_FACTOR }
    return reading
  }
}

export function shuttingDown(name: string): GatewayError {
  return new GatewayError('shutting_down', `${name} is being stopped for good. Try again once the gateway is back.`)
}
