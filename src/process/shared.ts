import { Child, type Owner } from '../child/child.js'
import type { Protocol } from '../child/protocol.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import type { FlushMode, StateEvent } from '../core/wire.js'
import type { Messages } from '../lines/messages.js'
import { type PageQuery, readPage } from '../output/page.js'
import { JsonRpcRequests } from '../protocols/jsonrpc.js'
import { LineRequests } from '../protocols/lines.js'
import { ProcessPeer } from '../routing/process-peer.js'
import type { Awaitable } from '../util/awaitable.js'
import { type Life, LocalProcess, type ProcessHost, shuttingDown } from './local.js'
import type { Action, ConnectOptions, Exchange, Process, RequestSpec, Session } from './process.js'
import { LocalSession } from './session.js'

/** One child that all clients share. */
export class SharedProcess extends LocalProcess implements Process, Owner {
  readonly instance: Child
  private protocol: Protocol
  private retired = false

  constructor(name: string, config: ProcessConfig, host: ProcessHost) {
    super(name, config, host)
    this.instance = new Child(this, config)
    this.instance.supervisor.due = config.start === 'boot'
    this.protocol = this.adoptProtocol()
  }

  get life(): Life {
    const { state, run, runNumber, lastExit } = this.instance.supervisor
    const startedAt = run ? new Date(run.startedAt).toISOString() : null
    return { state, pid: run?.pid ?? null, run: runNumber, lastExit, startedAt, flush: this.instance.stdin.writer.mode }
  }

  get due(): boolean {
    return this.instance.supervisor.due
  }

  protected get instances(): Child[] {
    return [this.instance]
  }

  async start(explicit: boolean): Promise<void> {
    if (this.mayRun) await this.instance.supervisor.start(explicit)
  }

  async control(action: Action): Promise<void> {
    if (action === 'stop') return this.instance.supervisor.stop()
    if (!this.mayRun) throw shuttingDown(this.name)
    return action === 'start' ? this.start(true) : this.instance.supervisor.restart()
  }

  async reconfigure(config: ProcessConfig): Promise<void> {
    const { supervisor } = this.instance
    const wasActive = supervisor.due || (supervisor.run !== undefined && supervisor.state !== 'stopping')
    const wasStoppedOnRequest = supervisor.runNumber > 0 && ['stopped', 'stopping'].includes(supervisor.state)
    await supervisor.stop(wasActive || (config.start === 'boot' && !wasStoppedOnRequest))
    // A start that came meanwhile has begun a run of the old configuration.
    while (supervisor.run) await supervisor.stop(supervisor.due || supervisor.state !== 'stopping')
    const previous = this.config
    this.config = config
    this.instance.reconfigure(config)
    if (config.protocol === 'routed' || config.protocol !== previous.protocol) {
      this.protocol.dispose?.()
      this.protocol = this.adoptProtocol()
    }
  }

  async retire(): Promise<void> {
    this.retired = true
    await this.instance.supervisor.stop()
    this.protocol.dispose?.()
  }

  signal(signal: NodeJS.Signals): void {
    const { run } = this.instance.supervisor
    if (!run) throw this.instance.notRunning()
    run.signal(signal)
  }

  send(messages: Messages, awaitFor?: number): Awaitable<void> {
    if (awaitFor !== undefined) return this.instance.intake.deliver(messages, awaitFor)
    this.instance.intake.send(messages)
  }

  write(bytes: Buffer): number {
    return this.instance.intake.write(bytes)
  }

  flush(timeout: number): Promise<number> {
    return this.instance.intake.flush(timeout)
  }

  closeInput(timeout: number): Promise<number> {
    return this.instance.intake.close(timeout)
  }

  setFlushMode(mode: FlushMode): void {
    this.instance.stdin.writer.mode = mode
  }

  request(spec: RequestSpec): Exchange {
    if (this.config.stdout.framing === 'lines') return this.protocol.request(spec)
    throw new GatewayError(
      'wrong_protocol',
      `${this.name} has framing: bytes, so it has no reply lines. Use its stream.`,
    )
  }

  page(query: PageQuery, cancel: AbortSignal): Awaitable<Buffer> {
    return readPage(this.instance.output, query, cancel)
  }

  connect(options: ConnectOptions): Session {
    const { output, supervisor } = this.instance
    const subscriber = output.subscribe(options)
    if (options.mayStart) this.instance.ensureAccepting()
    const { state, due } = supervisor
    if ((state === 'exited' || state === 'failed') && !due && !options.encoding.event) subscriber.finish(state)
    return new LocalSession(this.instance, subscriber)
  }

  environment(): Record<string, string> {
    return this.host.environment()
  }

  dependencies(explicit: boolean): Promise<string | undefined> | undefined {
    return this.host.dependenciesOf(this.config, explicit)
  }

  startsOnDemand(): boolean {
    return this.config.start === 'demand' && this.mayRun
  }

  stateChanged({ state }: Pick<StateEvent, 'state'>): void {
    if (state === 'exited' || state === 'failed') this.instance.output.finish(state, 'raw')
    this.host.stateChanged(this)
  }

  private get mayRun(): boolean {
    return !this.retired && !this.host.isClosing
  }

  private adoptProtocol(): Protocol {
    const { instance } = this
    if (this.config.protocol === 'routed') instance.protocol = new ProcessPeer(instance, this.host.router)
    else if (this.config.protocol === 'jsonrpc') instance.protocol = new JsonRpcRequests(instance)
    else instance.protocol = new LineRequests(instance)
    return instance.protocol
  }
}
