import type { Child } from '../child/child.js'
import type { Protocol } from '../child/protocol.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import type { ProcessState, RequestCounts } from '../core/wire.js'
import type { Intake } from '../input/intake.js'
import { readPage } from '../output/page.js'
import { JsonRpcRequests } from '../protocols/jsonrpc.js'
import { LineRequests } from '../protocols/lines.js'
import { ProcessPeer } from '../routing/process-peer.js'
import { type Life, LocalProcess, type ProcessHost, shuttingDown } from './local.js'
import type { Action, Capabilities, ConnectOptions, Session } from './process.js'
import { LocalSession } from './session.js'

/** One child that all clients share. */
export class SharedProcess extends LocalProcess implements Capabilities {
  readonly child: Child
  readonly stdin: Intake
  private protocol: Protocol
  private retired = false

  readonly messages: Capabilities['messages'] = {
    send: (messages, awaitFor) =>
      awaitFor === undefined ? void this.stdin.send(messages) : this.stdin.deliver(messages, awaitFor),
    request: (spec) => {
      if (this.config.stdout.framing === 'lines') return this.protocol.request(spec)
      throw new GatewayError(
        'wrong_protocol',
        `${this.name} has framing: bytes, so it has no reply lines. Use its stream.`,
      )
    },
  }

  readonly history: Capabilities['history'] = {
    page: (query, cancel) => readPage(this.child.stdio.output, query, cancel),
  }

  readonly signals: Capabilities['signals'] = {
    send: (signal) => {
      if (!this.child.run) throw this.child.notRunning()
      this.child.run.signal(signal)
    },
  }

  constructor(name: string, config: ProcessConfig, host: ProcessHost) {
    super(name, config, host)
    this.child = this.children.add(config, {
      dependencies: (explicit) => host.dependenciesOf(this.config, explicit),
      startsOnDemand: () => this.config.start === 'demand' && this.mayRun,
      stateChanged: (state) => this.stateChanged(state),
    })
    this.stdin = this.child.stdio.intake
    this.child.due = config.start === 'boot'
    this.protocol = this.adoptProtocol()
  }

  get life(): Life {
    const { state, run, runNumber, lastExit } = this.child
    const startedAt = run ? new Date(run.startedAt).toISOString() : null
    return {
      state,
      pid: run?.pid ?? null,
      run: runNumber,
      lastExit,
      startedAt,
      flush: this.child.stdio.stdin.writer.mode,
    }
  }

  protected override get requests(): RequestCounts {
    return this.protocol.requests
  }

  get due(): boolean {
    return this.child.due
  }

  async start(explicit: boolean): Promise<void> {
    if (this.mayRun) await this.child.start(explicit)
  }

  async control(action: Action): Promise<void> {
    if (action === 'stop') return this.child.stop()
    if (!this.mayRun) throw shuttingDown(this.name)
    return action === 'start' ? this.start(true) : this.child.restart()
  }

  async reconfigure(config: ProcessConfig): Promise<void> {
    const { child } = this
    const wasActive = child.due || (child.run !== undefined && child.state !== 'stopping')
    const wasStoppedOnRequest = child.runNumber > 0 && ['stopped', 'stopping'].includes(child.state)
    await child.stop(wasActive || (config.start === 'boot' && !wasStoppedOnRequest))
    // A start that came meanwhile has begun a run of the old configuration.
    while (child.run) await child.stop(child.due || child.state !== 'stopping')
    const previous = this.config
    this.config = config
    child.reconfigure(config)
    if (config.protocol === 'routed' || config.protocol !== previous.protocol) {
      this.protocol.dispose?.()
      this.protocol = this.adoptProtocol()
    }
  }

  async retire(): Promise<void> {
    this.retired = true
    await this.child.stop()
    this.protocol.dispose?.()
  }

  connect(options: ConnectOptions): Session {
    const { child } = this
    const { output } = child.stdio
    const subscriber = output.subscribe(options)
    if (options.mayStart) child.stdio.ensureAccepting()
    const { state, due } = child
    if ((state === 'exited' || state === 'failed') && !due && !options.encoding.event) subscriber.finish(state)
    return new LocalSession(child.stdio, subscriber)
  }

  private stateChanged(state: ProcessState): void {
    if (state === 'exited' || state === 'failed') this.child.stdio.output.finish(state, 'raw')
    this.host.stateChanged(this)
  }

  private get mayRun(): boolean {
    return !this.retired && !this.host.isClosing
  }

  private adoptProtocol(): Protocol {
    const { child } = this
    if (this.config.protocol === 'routed') child.protocol = new ProcessPeer(child, this.host.router)
    else if (this.config.protocol === 'jsonrpc') child.protocol = new JsonRpcRequests(child)
    else child.protocol = new LineRequests(child)
    return child.protocol
  }
}
