import { EventEmitter } from 'node:events'
import { isDeepStrictEqual } from 'node:util'
import { likelySecrets } from '../config/likely-secrets.js'
import { requireClusterForPools } from '../config/pool-consistency.js'
import type { Config, ProcessConfig } from '../config/schema.js'
import { addChildSecrets, inheritedEnvironment, redact } from '../config/secrets.js'
import { GatewayError, messageOf, quote } from '../core/errors.js'
import type { Logger } from '../core/logger.js'
import { hasEnded } from '../core/run-end.js'
import type { ReloadResult } from '../core/wire.js'
import { orphans } from '../os/orphans.js'
import { platform } from '../os/platform.js'
import { startWatchdog } from '../os/watchdog.js'
import type { LocalProcess, ProcessHost } from '../process/local.js'
import { PerConnectionProcess } from '../process/per-connection.js'
import type { Process } from '../process/process.js'
import { SharedProcess } from '../process/shared.js'
import type { Reach } from '../routing/peer.js'
import { Router, type RouterHost } from '../routing/router.js'
import { nearest } from '../util/nearest.js'
import { Serial } from '../util/serial.js'
import { Dependencies, dependentsFirst } from './dependencies.js'
import type { Extension, ProcessDirectory } from './extension.js'

interface Events {
  /** An essential process has ended, or a routed one has asked. Whoever runs the gateway should close it. */
  shutdown: [exitCode: number, cause: string]
  /** `config` has been replaced. */
  reconfigured: []
}

/** Settings that are fixed once the listener is open. */
const FIXED_SERVER_KEYS = ['host', 'port', 'tls', 'trustProxy', 'maxMessage', 'headerTimeout'] as const

/** The engine: all the processes of one configuration, and the router between them. */
export class Gateway extends EventEmitter<Events> implements ProcessHost, RouterHost {
  readonly local = new Map<string, LocalProcess>()
  readonly router: Router
  /** They are added before `boot`, and closed in reverse. */
  readonly extensions: Extension[] = []
  /** An extension may put a wider one in its place. */
  directory: ProcessDirectory = { list: () => [...this.local.values()], find: (name) => this.local.get(name) }
  isClosing = false
  private readonly dependencies = new Dependencies(this.local)
  private inherited: Record<string, string>
  private readonly reloads = new Serial()
  private closing: Promise<void> | undefined

  constructor(
    public config: Config,
    readonly logger: Logger,
  ) {
    super()
    requireClusterForPools(config, config.cluster)
    this.router = new Router(this)
    this.inherited = inheritedEnvironment(config)
    for (const [name, processConfig] of config.processes) this.add(name, processConfig)
  }

  /** `reach` limits the names that an error may suggest. */
  find(name: string, reach: Reach): Process {
    const process = this.directory.find(name)
    if (process) return process
    const known = this.directory.list().map((other) => other.name)
    const likely = nearest(
      name,
      known.filter((other) => reach.mayReach(other)),
    )
    const remedy = `${likely ? `The nearest is "${likely}"; ` : ''}GET /v1/processes lists them.`
    throw new GatewayError('unknown_process', `There is no process named ${quote(name)}. ${remedy}`)
  }

  boot(): void {
    const { portableBecause } = platform()
    if (portableBecause) {
      const limits = 'delivered means written to the pipe, and there is no tty'
      this.logger.warn({}, `using the portable path (${portableBecause}): ${limits}`)
      if (process.pid === 1)
        this.logger.warn({}, 'it cannot reap orphans as PID 1; use an init, as docker run --init does')
    }
    for (const warning of this.config.warnings) this.logger.warn({}, warning)
    orphans.logger = this.logger
    startWatchdog((error) => this.logger.error({}, messageOf(error)))
    for (const { triggers } of this.local.values()) triggers.update()
    for (const process of this.local.values()) if (process.due) void process.start(false)
  }

  /** Reloads take turns. `load` is called when this one's turn comes; if it throws, nothing changes. */
  reload(load: () => Config): Promise<ReloadResult> {
    return this.reloads.run(() => this.apply(load()))
  }

  /** Stops every process, dependents first, and ends each stream after its last line. */
  close(): Promise<void> {
    this.isClosing = true
    for (const { triggers } of this.local.values()) triggers.close()
    this.closing ??= dependentsFirst([...this.local.values()], (process) => process.retire()).then(async () => {
      orphans.searchNow()
      this.router.dispatcher.close()
      for (const process of this.local.values()) process.finishStreams('shutdown')
      await Promise.all([...this.local.values()].map(({ children }) => children.logFile?.close()))
      for (const extension of this.extensions.toReversed()) await extension.close()
    })
    return this.closing
  }

  /** Stops a process for good and forgets it, though the configuration still has it. */
  remove(name: string): Promise<void> {
    const process = this.local.get(name)
    return this.reloads.run(() => process && this.update(process, undefined))
  }

  kill(): void {
    for (const process of this.local.values()) process.children.kill()
  }

  environment(): Record<string, string> {
    return this.inherited
  }

  maskSecrets(variables: Record<string, string>): void {
    addChildSecrets(this.config, likelySecrets(Object.entries(variables)))
  }

  redact(text: string): string {
    return redact(text, this.config)
  }

  dependenciesOf(config: ProcessConfig, explicit: boolean): Promise<string | undefined> | undefined {
    return this.dependencies.awaitAll(config, explicit)
  }

  stateChanged({ name, config, life: { state } }: LocalProcess): void {
    this.dependencies.changed(name)
    for (const extension of this.extensions) extension.stateChanged?.(name)
    if (config.essential && hasEnded(state)) {
      this.requestShutdown(state === 'exited' ? 0 : 1, `the essential process ${name} has ${state}`)
    }
  }

  writes(path: string): boolean {
    const { storage, processes } = this.config
    if (storage && `${path}/`.startsWith(`${storage.dir}/`)) return true
    const unrotated = path.replace(/\.\d+$/, '')
    for (const { logFile } of processes.values()) if (logFile?.path === path || logFile?.path === unrotated) return true
    return false
  }

  isUnrouted(name: string): boolean {
    const process = this.directory.find(name)
    return process !== undefined && process.traits.protocol !== 'routed'
  }

  holdTime(): number {
    return this.config.routing.hold
  }

  initGroup(): string[] {
    const here = [...this.config.processes].filter(([, { init }]) => init).map(([name]) => name)
    const remote = this.router.remote?.routedProcesses().filter(({ init }) => init)
    // Sorted, so that the nodes agree on the order whichever gateway they are on.
    return remote ? [...new Set([...here, ...remote.map(({ name }) => name)])].sort() : here
  }

  requestShutdown(exitCode: number, cause: string): void {
    // Deferred, so that the rest of the read that caused it is routed first.
    if (!this.isClosing) setImmediate(() => this.emit('shutdown', exitCode, cause))
  }

  private add(name: string, config: ProcessConfig): LocalProcess {
    const process = new (config.mode === 'shared' ? SharedProcess : PerConnectionProcess)(name, config, this)
    this.local.set(name, process)
    for (const extension of this.extensions) extension.added?.(process)
    return process
  }

  private async apply(wanted: Config): Promise<ReloadResult> {
    requireClusterForPools(wanted, this.config.cluster)
    for (const extension of this.extensions) await extension.check?.(wanted)
    if (this.isClosing)
      throw new GatewayError('shutting_down', 'The gateway is stopping. Start it again to load the file.')
    const before = this.config
    const restartRequired = FIXED_SERVER_KEYS.filter(
      (key) => !isDeepStrictEqual(before.server[key], wanted.server[key]),
    )
      .map((key) => `server.${key}`)
      .concat((['cluster', 'storage'] as const).filter((key) => !isDeepStrictEqual(before[key], wanted[key])))
    const fixed = Object.fromEntries(FIXED_SERVER_KEYS.map((key) => [key, before.server[key]]))
    const secretVariables = new Set([...before.secretVariables, ...wanted.secretVariables])
    const { cluster, storage, childSecrets } = before
    this.config = { ...wanted, server: { ...wanted.server, ...fixed }, cluster, storage, secretVariables, childSecrets }
    // The children that stay still hold theirs.
    addChildSecrets(this.config, wanted.childSecrets)
    this.inherited = inheritedEnvironment(this.config)
    for (const warning of wanted.warnings) this.logger.warn({}, warning)
    this.emit('reconfigured')

    const { processes } = wanted
    const touched = [...this.local.values()].filter(
      ({ name, config }) => !isDeepStrictEqual(config, processes.get(name)),
    )
    const names = touched.map(({ name }) => name)
    const added = [...processes.keys()].filter((name) => !this.local.has(name))
    await dependentsFirst(touched, (process) => this.update(process, processes.get(process.name)))
    if (!this.isClosing) {
      for (const [name, config] of processes) if (!this.local.has(name)) this.add(name, config)
      for (const extension of this.extensions) await extension.settled?.()
      for (const { triggers } of this.local.values()) triggers.update()
      await this.startDue([...names, ...added])
    }
    const [changed, removed] = [true, false].map((stays) => names.filter((name) => processes.has(name) === stays))
    const result = { added, removed: removed as string[], changed: changed as string[], restartRequired }
    const warnings = [wanted, ...this.extensions].flatMap((one) => one.warnings ?? []).map((one) => redact(one, wanted))
    return warnings.length > 0 ? { ...result, warnings } : result
  }

  /** A change of mode, of pool, or of what is stored, is a removal, after which the process is added anew. */
  private async update(process: LocalProcess, config: ProcessConfig | undefined): Promise<void> {
    const keepsStorage = !this.config.storage || config?.durable === process.config.durable
    if (config?.mode === process.config.mode && config.pool === process.config.pool && keepsStorage)
      return process.reconfigure(config)
    process.triggers.close()
    await process.retire()
    process.finishStreams('removed')
    await process.children.logFile?.close()
    for (const extension of this.extensions.toReversed()) await extension.removed?.(process.name)
    this.local.delete(process.name)
    this.dependencies.changed(process.name)
  }

  /** Waits for those that can start now. One that needs a process that nobody has started could wait for ever. */
  private async startDue(names: string[]): Promise<void> {
    const due = names.flatMap((name) => this.local.get(name) ?? []).filter((process) => process.due)
    const awaited = this.dependencies.willRun(due.map(({ name }) => name))
    await Promise.all(due.map((process) => process.start(false)).filter((_, index) => awaited[index]))
  }
}
