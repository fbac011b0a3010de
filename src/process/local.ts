import type { Child } from '../child/child.js'
import { ChildLog } from '../child/child-log.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import { Ledger } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import type { ProcessStatus } from '../core/wire.js'
import type { Usage } from '../os/usage.js'
import type { Ending } from '../output/sink.js'
import type { Router } from '../routing/router.js'
import type { Action, Traits } from './process.js'

/** What a process needs of the gateway around it. */
export interface ProcessHost {
  readonly logger: Logger
  readonly router: Router
  readonly isClosing: boolean
  environment(): Record<string, string>
  /** Undefined if there is nothing to wait for; else it settles, with the cause if it is in vain. */
  dependenciesOf(config: ProcessConfig, explicit: boolean): Promise<string | undefined> | undefined
  stateChanged(process: LocalProcess): void
}

export type Life = Pick<ProcessStatus, 'state' | 'pid' | 'run' | 'lastExit' | 'startedAt' | 'flush'>

/** A process whose children are on this machine: what the shared and the per-connection kind have in common. */
export abstract class LocalProcess {
  readonly ledger = new Ledger()
  readonly logger: Logger
  readonly childLog: ChildLog

  constructor(
    readonly name: string,
    public config: ProcessConfig,
    protected readonly host: ProcessHost,
  ) {
    this.logger = host.logger
    this.childLog = new ChildLog(name, this.logger)
  }

  get traits(): Traits {
    return { mode: this.config.mode, protocol: this.config.protocol, framing: this.config.stdout.framing }
  }

  abstract get life(): Life
  /** A run will follow with no further command. */
  abstract get due(): boolean
  protected abstract get instances(): Iterable<Child>
  /** Starts it for the gateway's own reasons: at boot, or because a dependent needs it. */
  abstract start(explicit: boolean): Promise<void>
  abstract control(action: Action): Promise<void>
  /** Ends its run and takes a changed configuration of the same mode. If it is `due` then, the caller starts it. */
  abstract reconfigure(config: ProcessConfig): Promise<void>
  /** Stops it for good. */
  abstract retire(): Promise<void>

  /** Ends every stream after its last line. */
  finishStreams(ending: Ending): void {
    for (const { output } of this.instances) output.finish(ending, 'all')
  }

  kill(): void {
    for (const { supervisor } of this.instances) supervisor.run?.kill()
  }

  status(): ProcessStatus {
    const { ledger, config } = this
    const routedPending = config.protocol === 'routed' ? this.host.router.pendingOf(ledger.routed) : 0
    for (const { stdin } of this.instances) stdin.settle()
    const sum = (measure: (instance: Child) => number): number =>
      [...this.instances].reduce((total, instance) => total + measure(instance), 0)
    const stdinPending = sum(({ stdin }) => [...stdin.batches()].reduce((total, { pending }) => total + pending, 0))
    return {
      name: this.name,
      ...this.life,
      restarts: ledger.restarts,
      subscribers: sum(({ output }) => output.subscribers.size),
      ledger: {
        stdin: ledger.stdin.tally(stdinPending),
        output: ledger.output.tally(ledger.inFlight.lines + sum(({ output }) => output.unwrittenLines)),
        routed: ledger.routed.tally(routedPending),
      },
      ...this.traits,
      instances: sum(({ supervisor }) => (supervisor.run ? 1 : 0)),
      buffering: config.stdout.buffering,
      backpressure: sum(({ pausedSeconds }) => (pausedSeconds === undefined ? 0 : 1)) > 0,
      drops: structuredClone({
        stdin: ledger.stdin.dropped,
        output: ledger.output.dropped,
        routed: ledger.routed.dropped,
      }),
      buffers: {
        stdin_writer: sum(({ stdin }) => stdin.writer.heldBytes),
        stdin_queue: sum(({ stdin }) => stdin.queue.waitingBytes),
        stdin_pipe: sum(({ stdin }) => stdin.queue.pipeBytes),
        partial_line: sum(({ supervisor }) => supervisor.run?.heldBytes ?? 0),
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
    }
  }

  /** What is too dear to measure for every status. */
  usage(): Usage & { backpressureSeconds: number } {
    const { cpuSeconds, backpressureSeconds } = this.ledger
    const total = { cpuSeconds, backpressureSeconds, residentBytes: 0 }
    for (const { supervisor, pausedSeconds } of this.instances) {
      const usage = supervisor.run?.usage()
      total.cpuSeconds += usage?.cpuSeconds ?? 0
      total.residentBytes += usage?.residentBytes ?? 0
      total.backpressureSeconds += pausedSeconds ?? 0
    }
    return total
  }
}

export function shuttingDown(name: string): GatewayError {
  return new GatewayError('shutting_down', `${name} is being stopped for good. Try again once the gateway is back.`)
}
