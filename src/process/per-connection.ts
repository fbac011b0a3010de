import { Child } from '../child/child.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import type { ProcessState, ProcessStatus, StateEvent } from '../core/wire.js'
import { type Life, LocalProcess, shuttingDown } from './local.js'
import type { Action, ConnectOptions, Process, Session } from './process.js'
import { LocalSession } from './session.js'

/** Nobody can page or resume an instance's log, so it only has to cover a slow moment. */
const MOST_HISTORY = 1024 * 1024
/** How long a connection waits for a pool that is restarting, or whose dependencies are not running yet. */
const OPENING_WAIT_MS = 30_000

/** A child of its own for each WebSocket. The pool is `running` while it takes connections. */
export class PerConnectionProcess extends LocalProcess implements Process {
  protected readonly instances = new Set<Child>()
  private state: ProcessState = 'stopped'
  private startedAt: string | null = null
  private lastExit: ProcessStatus['lastExit'] = null
  private runs = 0
  private wanted = this.config.start === 'boot'
  private retired = false
  private readonly arrivals = new Set<() => void>()

  get life(): Life {
    const { state, runs: run, lastExit, startedAt } = this
    return { state, pid: null, run, lastExit, startedAt, flush: this.config.stdin.flush }
  }

  get due(): boolean {
    return this.wanted && this.state !== 'running'
  }

  async start(explicit: boolean): Promise<void> {
    if (this.retired) return
    this.wanted = true
    const dependencies = this.host.dependenciesOf(this.config, explicit)
    const error = dependencies && (await dependencies)
    if (!this.due) return
    this.wanted = error === undefined
    if (error) this.lastExit = { code: null, signal: null, error, time: new Date().toISOString() }
    this.enter(error ? 'failed' : 'running')
  }

  async control(action: Action): Promise<void> {
    if (action !== 'stop' && (this.retired || this.host.isClosing)) throw shuttingDown(this.name)
    if (action === 'restart' && this.state === 'running') this.ledger.restarts++
    if (action !== 'start') await this.stop(action === 'restart')
    if (action === 'start' || this.due) await this.start(true)
  }

  reconfigure(config: ProcessConfig): Promise<void> {
    const stillWanted = this.wanted || (config.start === 'boot' && this.config.start !== 'boot')
    // First, so that a child that starts while the others are leaving has the new one.
    this.config = config
    return this.stop(stillWanted)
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
    if (!this.wanted && this.config.start === 'demand') void this.start(false)
    if (this.due) await this.untilDecided()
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

  private untilDecided(): Promise<void> {
    return new Promise((resolve) => {
      const proceed = (): void => {
        clearTimeout(timer)
        this.arrivals.delete(proceed)
        resolve()
      }
      const timer = setTimeout(proceed, OPENING_WAIT_MS)
      this.arrivals.add(proceed)
    })
  }

  private admitArrivals(): void {
    if (!this.due) for (const proceed of this.arrivals) proceed()
  }

  private checkOpen(): void {
    const { name, state, config } = this
    if (state !== 'running') {
      const why = state === 'failed' ? ` (${this.lastExit?.error})` : ''
      throw new GatewayError(
        'not_running',
        `${name} is in state ${state}${why}. Start it with POST /v1/processes/${name}/start.`,
      )
    }
    if (this.instances.size < config.maxInstances) return
    throw new GatewayError(
      'too_many_instances',
      `${name} already has ${config.maxInstances} children. Retry later, or raise maxInstances.`,
    )
  }

  private newInstance(variables: Record<string, string>): Child {
    const { name, ledger, logger, childLog, config, host } = this
    const stdout = { ...config.stdout, history: Math.min(config.stdout.history, MOST_HISTORY) }
    const owner = {
      name,
      ledger,
      logger,
      childLog,
      environment: () => ({ ...host.environment(), ...variables }),
      dependencies: () => undefined,
      startsOnDemand: () => false,
      stateChanged: (change: Omit<StateEvent, 'type' | 'seq'>) => this.instanceChanged(instance, change),
    }
    const instance: Child = new Child(owner, { ...config, restart: 'never', stdout })
    return instance
  }

  private instanceChanged(instance: Child, { state }: Pick<StateEvent, 'state'>): void {
    if (state === 'starting') this.runs++
    if (state !== 'exited' && state !== 'failed' && state !== 'stopped') return
    this.lastExit = instance.supervisor.lastExit
    const interrupted = this.host.isClosing ? 'shutdown' : 'removed'
    instance.output.finish(state === 'stopped' ? interrupted : state, 'all')
  }

  private async stop(stillWanted: boolean): Promise<void> {
    this.wanted = stillWanted
    if (this.state === 'running') this.enter('stopping')
    else this.admitArrivals()
    await Promise.all([...this.instances].map(({ supervisor }) => supervisor.stop()))
    if (this.state === 'stopping') this.enter('stopped')
  }

  private enter(state: ProcessState): void {
    this.state = state
    this.startedAt = state === 'running' ? new Date().toISOString() : null
    this.host.stateChanged(this)
    this.admitArrivals()
  }
}
