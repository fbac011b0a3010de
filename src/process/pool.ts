import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../errors.js'
import type { ProcessState, ProcessStatus, StateEvent } from '../wire.js'
import { Instance } from './instance.js'
import { type Life, LocalProcess, shuttingDown } from './local.js'
import type { Action, ConnectOptions, Process, Session } from './process.js'
import { LocalSession } from './session.js'

/** Nobody can page or resume an instance's log, so it only has to cover a slow moment. */
const MOST_HISTORY = 1024 * 1024

/** A child of its own for each WebSocket. The pool is `running` while it takes connections. */
export class ProcessPool extends LocalProcess implements Process {
  protected readonly instances = new Set<Instance>()
  private state: ProcessState = 'stopped'
  private startedAt: string | null = null
  private lastExit: ProcessStatus['lastExit'] = null
  private runs = 0
  private wanted = this.config.start === 'boot'
  private retired = false

  get life(): Life {
    const { state, runs: run, lastExit, startedAt } = this
    return { state, pid: null, run, lastExit, startedAt, flush: this.config.stdin.flush }
  }

  get due(): boolean {
    return this.wanted && this.state !== 'running'
  }

  async start(explicit: boolean): Promise<void> {
    this.wanted = true
    const dependencies = this.surroundings.dependenciesOf(this.config, explicit)
    const error = dependencies && (await dependencies)
    if (!this.due || this.retired) return
    this.wanted = error === undefined
    if (error) this.lastExit = { code: null, signal: null, error, time: new Date().toISOString() }
    this.enter(error ? 'failed' : 'running')
  }

  async control(action: Action): Promise<void> {
    if (action !== 'stop' && (this.retired || this.surroundings.isClosing)) throw shuttingDown(this.name)
    if (action !== 'start') await this.stop(action === 'restart')
    if (action === 'start' || this.due) await this.start(true)
  }

  async reconfigure(config: ProcessConfig): Promise<void> {
    await this.stop(this.wanted || (config.start === 'boot' && this.config.start !== 'boot'))
    this.config = config
  }

  retire(): Promise<void> {
    this.retired = true
    return this.stop(false)
  }

  async connect(options: ConnectOptions): Promise<Session> {
    const { variables } = options
    if (!variables) throw this.needsSharedChild()
    if (!options.mayStart) {
      throw new GatewayError(
        'forbidden',
        `Each connection to ${this.name} starts a child, which needs the write scope.`,
      )
    }
    if (this.state !== 'running' && (this.due || this.config.start === 'demand')) await this.start(false)
    this.checkOpen()
    const instance = this.newInstance(variables)
    const subscriber = instance.output.subscribe({ ...options, after: undefined, tail: undefined })
    this.instances.add(instance)
    // The child starts after the handshake, so that one that fails costs nothing.
    return new LocalSession(instance, subscriber, {
      attached: () => {
        if (this.state === 'running') void instance.supervisor.start(false)
        else subscriber.finish('removed')
      },
      closed: () => void instance.supervisor.stop().then(() => this.instances.delete(instance)),
    })
  }

  signal = (): never => this.refuse()
  send = this.signal
  write = this.signal
  flush = this.signal
  closeInput = this.signal
  setFlushMode = this.signal
  request = this.signal
  page = this.signal

  private refuse(): never {
    throw this.needsSharedChild()
  }

  private needsSharedChild(): GatewayError {
    return new GatewayError(
      'per_connection',
      `${this.name} has a child for each WebSocket and none to share. Open a WebSocket to its stream, or use mode: shared.`,
    )
  }

  private checkOpen(): void {
    const { name, state, config } = this
    if (state !== 'running') {
      throw new GatewayError(
        'not_running',
        `${name} is in state ${state}. Start it with POST /v1/processes/${name}/start.`,
      )
    }
    if (this.instances.size < config.maxInstances) return
    throw new GatewayError(
      'too_many_instances',
      `${name} already has ${config.maxInstances} children. Retry later, or raise maxInstances.`,
    )
  }

  private newInstance(variables: Record<string, string>): Instance {
    const { name, ledger, logger, childLog, config, surroundings } = this
    const stdout = { ...config.stdout, history: Math.min(config.stdout.history, MOST_HISTORY) }
    const owner = {
      name,
      ledger,
      logger,
      childLog,
      environment: () => ({ ...surroundings.environment(), ...variables }),
      dependencies: () => undefined,
      startsOnDemand: () => false,
      stateChanged: (change: Omit<StateEvent, 'type' | 'seq'>) => this.instanceChanged(instance, change),
    }
    const instance: Instance = new Instance(owner, { ...config, restart: 'never', stdout })
    return instance
  }

  private instanceChanged(instance: Instance, { state }: Pick<StateEvent, 'state'>): void {
    if (state === 'starting') this.runs++
    if (state !== 'exited' && state !== 'failed' && state !== 'stopped') return
    this.lastExit = instance.supervisor.lastExit
    const interrupted = this.surroundings.isClosing ? 'shutdown' : 'removed'
    instance.output.finish(state === 'stopped' ? interrupted : state, 'all')
  }

  private async stop(stillWanted: boolean): Promise<void> {
    this.wanted = stillWanted
    if (this.state === 'running') this.enter('stopping')
    await Promise.all([...this.instances].map(({ supervisor }) => supervisor.stop()))
    if (this.state === 'stopping') this.enter('stopped')
  }

  private enter(state: ProcessState): void {
    this.state = state
    this.startedAt = state === 'running' ? new Date().toISOString() : null
    this.surroundings.stateChanged(this)
  }
}
