import { type Child, notRunning } from '../child/child.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import { hasEnded } from '../core/run-end.js'
import type { ProcessState, ProcessStatus, StopCause } from '../core/wire.js'
import { type Life, LocalProcess, shuttingDown } from './local.js'
import type { Action, ConnectOptions, Session } from './process.js'
import { noSharedChild } from './process.js'
import { LocalSession } from './session.js'

/** Nobody can page or resume such a child's log, so it only has to cover a slow moment. */
const MOST_HISTORY = 1024 * 1024
/** How long a connection waits for a process that is restarting, or whose dependencies are not running yet. */
const OPENING_WAIT_MS = 30_000

/** A child of its own for each WebSocket. The process is `running` while it takes connections. */
export class PerConnectionProcess extends LocalProcess {
  private state: ProcessState = 'stopped'
  private startedAt: string | null = null
  private lastExit: ProcessStatus['lastExit'] = null
  private runs = 0
  private wanted = this.config.start === 'boot'
  private retired = false
  private readonly waiting = new Set<() => void>()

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
    return action === 'stop' ? this.stop(false) : action === 'start' ? this.start(true) : this.restart()
  }

  async restart(cause?: StopCause): Promise<void> {
    if (this.state === 'running') this.children.ledger.restarts++
    await this.stop(true, cause)
    if (this.due) await this.start(true)
  }

  reconfigure(config: ProcessConfig): Promise<void> {
    const stillWanted = this.wanted || (config.start === 'boot' && this.config.start !== 'boot')
    // First, so that a child that starts while the others are leaving has the new one.
    this.config = config
    this.children.useLogFile(config)
    return this.stop(stillWanted)
  }

  retire(): Promise<void> {
    this.retired = true
    return this.stop(false)
  }

  async connect(options: ConnectOptions): Promise<Session> {
    const { variables } = options
    if (!variables) throw noSharedChild(this.name)
    if (!options.mayStart) {
      throw new GatewayError(
        'forbidden',
        `Each connection to ${this.name} starts a child, which needs the write scope.`,
      )
    }
    if (!this.wanted && this.config.start === 'demand') void this.start(false)
    if (this.due) await this.untilDecided()
    this.checkOpen()
    const child = this.addChild(variables)
    const subscriber = child.stdio.output.subscribe({ ...options, after: undefined, tail: undefined })
    // The child starts after the handshake, so that one that fails costs nothing.
    return new LocalSession(child.stdio, subscriber, {
      attached: () => {
        if (this.state === 'running') void child.start(false)
        else subscriber.finish('removed')
      },
      closed: () => void this.children.remove(child),
    })
  }

  private untilDecided(): Promise<void> {
    return new Promise((resolve) => {
      const proceed = (): void => {
        clearTimeout(timer)
        this.waiting.delete(proceed)
        resolve()
      }
      const timer = setTimeout(proceed, OPENING_WAIT_MS)
      this.waiting.add(proceed)
    })
  }

  private admitWaiting(): void {
    if (!this.due) for (const proceed of this.waiting) proceed()
  }

  private checkOpen(): void {
    const { name, config } = this
    if (this.state !== 'running') throw notRunning(name, this.life, false)
    if (this.children.size < config.maxInstances) return
    throw new GatewayError(
      'too_many_instances',
      `${name} already has ${config.maxInstances} children. Retry later, or raise maxInstances.`,
    )
  }

  private addChild(variables: Record<string, string>): Child {
    const { config } = this
    const stdout = { ...config.stdout, history: Math.min(config.stdout.history, MOST_HISTORY) }
    const stateChanged = (state: ProcessState): void => this.childChanged(child, state)
    const child: Child = this.children.add({ ...config, restart: 'never', stdout }, { variables, stateChanged })
    return child
  }

  private childChanged(child: Child, state: ProcessState): void {
    if (state === 'starting') this.runs++
    if (!hasEnded(state) && state !== 'stopped') return
    this.lastExit = child.lastExit
    const interrupted = this.host.isClosing ? 'shutdown' : 'removed'
    child.stdio.output.finish(state === 'stopped' ? interrupted : state, 'all')
  }

  private async stop(stillWanted: boolean, cause?: StopCause): Promise<void> {
    this.wanted = stillWanted
    if (this.state === 'running') this.enter('stopping')
    else this.admitWaiting()
    await this.children.stop(cause)
    if (this.state === 'stopping') this.enter('stopped')
  }

  private enter(state: ProcessState): void {
    this.state = state
    this.startedAt = state === 'running' ? new Date().toISOString() : null
    this.host.stateChanged(this)
    this.admitWaiting()
  }
}
