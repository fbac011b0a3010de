import { isDeepStrictEqual } from 'node:util'
import { notRunning } from '../child/child.js'
import type { Exchange, Protocol, RequestSpec } from '../child/protocol.js'
import type { StdioOwner } from '../child/stdio.js'
import { Stdio } from '../child/stdio.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import { hasEnded } from '../core/run-end.js'
import type { ProcessStatus, StopCause } from '../core/wire.js'
import { digestOf } from '../input/idempotency.js'
import type { Intake } from '../input/intake.js'
import { requestOnce } from '../input/once.js'
import { readPage } from '../output/page.js'
import type { Ending } from '../output/sink.js'
import type { Reader, StoredReaders } from '../output/stored-readers.js'
import { JsonRpcRequests } from '../protocols/jsonrpc.js'
import { LineRequests } from '../protocols/lines.js'
import { McpServer } from '../protocols/mcp/server.js'
import { ProcessPeer } from '../routing/process-peer.js'
import type { Awaitable } from '../util/awaitable.js'
import { type Life, LocalProcess, type ProcessHost, shuttingDown } from './local.js'
import type { Action, Capabilities, ConnectOptions, Session } from './process.js'
import { Replicas } from './replicas.js'
import type { RunnerHost } from './runner.js'
import { finishWork, OneChild } from './runner.js'
import { LocalSession } from './session.js'

/** A process that all clients share: one queue and one log, with one child or several replicas behind them. */
export class SharedProcess extends LocalProcess implements Omit<Capabilities, 'mcp'>, RunnerHost, StdioOwner {
  readonly stdio: Stdio
  readonly stdin: Intake
  /** Set by storage or by the cluster, whichever keeps its older output. */
  storedReaders: StoredReaders | undefined
  /** Only with `protocol: mcp`. */
  mcp: McpServer | undefined
  private runner: OneChild | Replicas
  private protocol: Protocol
  private retired = false

  readonly childOptions: RunnerHost['childOptions'] = {
    protocol: () => this.protocol,
    dependencies: (explicit) => this.host.dependenciesOf(this.config, explicit),
    stateChanged: () => {
      const { state } = this.runner.life
      if (hasEnded(state)) this.stdio.output.finish(state, 'raw')
      this.host.stateChanged(this)
    },
    idle: () => {
      this.stdio.stdin.dropAll(this.config.ack !== null)
      this.protocol.idle?.()
    },
  }

  readonly messages: Capabilities['messages'] = {
    send: (messages, { awaitFor, key, idempotency }) =>
      awaitFor === undefined
        ? this.stdin.accept(messages, { key, idempotency })
        : this.stdin.deliver(messages, awaitFor, { key, idempotency }),
    request: (spec) => {
      const { idempotency, messages, timeout, key, lines, until } = spec
      if (!idempotency) return this.request(spec)
      const digest = digestOf(['requests', key, lines, until], messages.bytes)
      return {
        reply: requestOnce(this.stdin.keys, idempotency, digest, timeout, () => this.request(spec)),
        abandon() {},
      }
    },
  }

  readonly history: Capabilities['history'] = {
    page: (query, cancel) => this.storedReaders?.page(query, cancel) ?? readPage(this.stdio.output, query, cancel),
  }

  readonly signals: Capabilities['signals'] = {
    send: (signal) => {
      const runs = [...this.children].flatMap(({ run }) => run ?? [])
      if (runs.length === 0) throw this.notRunning()
      for (const run of runs) run.signal(signal)
    },
  }

  readonly deadLetters: Capabilities['deadLetters'] = {
    list: () => this.stdio.stdin.deadLetters.list(),
    retry: (ids) => this.stdin.retry(ids),
    clear: () => this.stdin.clear(),
  }

  readonly replicas: Capabilities['replicas'] = {
    scale: async (count) => {
      if (!this.mayRun) throw shuttingDown(this.name)
      if (this.runner instanceof Replicas) return this.runner.scale(count)
      throw new GatewayError('not_replicated', `${this.name} has one child. Set replicas for it, or use --replicas.`)
    },
  }

  constructor(name: string, config: ProcessConfig, host: ProcessHost) {
    super(name, config, host)
    this.stdio = new Stdio(this.children, config, this)
    this.children.shared = this.stdio
    this.stdin = this.stdio.intake
    this.runner = this.createRunner(config.start === 'boot')
    this.protocol = this.createProtocol()
  }

  get life(): Life {
    return { ...this.runner.life, flush: this.stdio.stdin.writer.mode }
  }

  get due(): boolean {
    const { runner, stdio } = this
    if (runner.due || !stdio.stdin.backlog) return runner.due
    // Messages from before a restart are a demand too.
    return this.config.start === 'demand' && runner.life.run === 0 && this.mayRun && stdio.stdin.pending > 0
  }

  override get isOnStandby(): boolean {
    return this.runner instanceof Replicas && this.runner.isActive && this.runner.staying.length === 0
  }

  /** How many replicas would still be added if work waited. */
  get spareReplicas(): number {
    const { runner } = this
    return runner instanceof Replicas && runner.isActive ? Math.max(0, runner.bounds.max - runner.staying.length) : 0
  }

  /** Set while the process has ended and no run is due. */
  get ended(): 'exited' | 'failed' | undefined {
    const { state } = this.runner.life
    return !this.due && hasEnded(state) ? state : undefined
  }

  override status(): ProcessStatus {
    const { epoch, counts } = this.stdin.keys
    const status = { ...super.status(), requests: this.protocol.requests, idempotency: { epoch, ...counts } }
    const { runner, mcp } = this
    this.storedReaders?.addTo(status)
    return {
      ...status,
      ...(runner instanceof Replicas && { replicas: runner.statuses }),
      ...(mcp && { mcp: { sessions: mcp.sessions.size, ...structuredClone(mcp.counts) }, requests: mcp.requests }),
    }
  }

  async start(explicit: boolean): Promise<void> {
    if (this.mayRun) await this.runner.start(explicit)
  }

  async control(action: Action): Promise<void> {
    if (action === 'stop') return this.withoutSessions(this.runner.stop())
    if (!this.mayRun) throw shuttingDown(this.name)
    return action === 'start' ? this.start(true) : this.restart()
  }

  async restart(cause?: StopCause): Promise<void> {
    if (this.mayRun) await this.withoutSessions(this.runner.restart(cause))
  }

  async reconfigure(config: ProcessConfig): Promise<void> {
    const { mcp, config: previous } = this
    await this.replaceChildren(config)
    if (!isDeepStrictEqual(previous, { ...config, replicas: previous.replicas })) await mcp?.reset()
  }

  private async replaceChildren(config: ProcessConfig): Promise<void> {
    const { runner, config: previous } = this
    const keepsProtocol = config.protocol === previous.protocol && config.protocol !== 'routed'
    if (runner instanceof Replicas && runner.isActive && previous.replicas && config.replicas && keepsProtocol) {
      this.adopt(config)
      return runner.reconfigure(
        previous.replicas,
        !isDeepStrictEqual(previous, { ...config, replicas: previous.replicas }),
      )
    }
    if (previous.replicas || config.replicas) await Promise.all(this.children.sharing.map(finishWork))
    const { run, state } = runner.life
    const wasStoppedOnRequest = run > 0 && ['stopped', 'stopping'].includes(state)
    await runner.stop(runner.isActive || (config.start === 'boot' && !wasStoppedOnRequest))
    // A start that came meanwhile has begun a run of the old configuration.
    while (this.hasRun) await runner.stop(runner.isActive)
    this.adopt(config)
    if (runner instanceof OneChild && !config.replicas) {
      runner.child.config = config
    } else if (runner instanceof Replicas && previous.replicas && config.replicas && !runner.isActive) {
      await runner.reconfigure(previous.replicas, false)
    } else {
      for (const child of this.children.sharing) this.children.forget(child)
      this.runner = this.createRunner(runner.isActive)
    }
    if (keepsProtocol) return
    this.protocol.dispose?.()
    this.protocol = this.createProtocol()
  }

  async retire(): Promise<void> {
    this.retired = true
    await this.withoutSessions(this.runner.stop())
    this.protocol.dispose?.()
  }

  connect(options: ConnectOptions): Awaitable<Session> {
    const open = (reader: Reader): Session => {
      if (options.mayStart) this.stdio.ensureAccepting()
      const { ended } = this
      if (ended && !options.encoding.event) reader.finish(ended)
      return new LocalSession(this.stdio, reader)
    }
    return this.storedReaders?.subscribe(options).then(open) ?? open(this.stdio.output.subscribe(options))
  }

  override finishStreams(ending: Ending): void {
    super.finishStreams(ending)
    this.storedReaders?.finish(ending)
  }

  ensureAccepting(): boolean {
    const { runner } = this
    if (!runner.isActive && !runner.isAccepting && this.config.start === 'demand') void this.start(false)
    return runner.isAccepting || this.stdio.stdin.isOpen
  }

  notRunning(): GatewayError {
    return notRunning(this.name, this.life, this.hasRun)
  }

  setPaused(paused: boolean): void {
    for (const child of this.children.sharing) child.setPaused(paused)
    if (!paused) for (const { child } of this.mcp?.ownChildren ?? []) child.stdio.pause('sharedOutput', false)
  }

  private get hasRun(): boolean {
    return this.children.sharing.some(({ run }) => run)
  }

  private get mayRun(): boolean {
    return !this.retired && !this.host.isClosing
  }

  private request(spec: RequestSpec): Exchange {
    if (this.config.stdout.framing === 'lines') return this.protocol.request(spec)
    throw new GatewayError(
      'wrong_protocol',
      `${this.name} has framing: bytes, so it has no reply lines. Use its stream.`,
    )
  }

  /** A session's child is the process's too, and ends with the others. */
  private async withoutSessions(change: Promise<void>): Promise<void> {
    await Promise.all([change, this.mcp?.reset()])
  }

  private requireOpen(): void {
    if (!this.mayRun) throw shuttingDown(this.name)
    if (!this.runner.isActive && this.config.start !== 'demand') throw this.notRunning()
  }

  private adopt(config: ProcessConfig): void {
    this.config = config
    this.stdio.reconfigure(config)
    this.children.useLogFile(config)
  }

  private createRunner(due: boolean): OneChild | Replicas {
    this.stdio.stdin.queue.useKeys(this.config.replicas !== null)
    return this.config.replicas ? new Replicas(this, due) : new OneChild(this, due)
  }

  private createProtocol(): Protocol {
    const { config, runner } = this
    this.mcp =
      config.protocol === 'mcp'
        ? new McpServer(this.stdio, this.children, this.childOptions.dependencies, () => this.requireOpen())
        : undefined
    if (this.mcp) return this.mcp.calls
    if (config.protocol === 'routed') return new ProcessPeer((runner as OneChild).child, this.host.router)
    return config.protocol === 'jsonrpc' ? new JsonRpcRequests(this) : new LineRequests(this)
  }
}
