import type { Config, ProcessConfig } from '../config/schema.js'
import type { StorageConfig } from '../config/storage-schema.js'
import { GatewayError } from '../core/errors.js'
import type { Extension } from '../gateway/extension.js'
import type { Gateway } from '../gateway/gateway.js'
import type { LocalProcess } from '../process/local.js'
import { SharedProcess } from '../process/shared.js'
import { Database } from './database.js'
import { readQueue, readQueueStates, type SavedQueue } from './saved-queue.js'
import { StoredQueue } from './stored-queue.js'

/** Keeps what the gateway's processes have accepted and printed in one folder. */
export class Storage implements Extension {
  private readonly queues = new Map<string, StoredQueue>()
  /** Read ahead for processes that are about to be added, so that they are whole from their first moment. */
  private readonly saved = new Map<string, SavedQueue>()

  private constructor(
    readonly database: Database,
    readonly config: StorageConfig,
  ) {}

  static async open(gateway: Gateway, config: StorageConfig): Promise<Storage> {
    const storage = new Storage(await Database.open(config.dir, gateway.logger), config)
    gateway.extensions.push(storage)
    await storage.check(gateway.config)
    for (const process of gateway.local.values()) storage.added(process)
    await storage.settled()
    return storage
  }

  get unready(): string | undefined {
    const fault = this.database.fault ?? [...this.queues.values()].find((queue) => queue.fault)?.fault
    return fault && `Storage has failed (${fault}). See the gateway's log.`
  }

  async check({ processes }: Config): Promise<void> {
    const durable = [...processes].filter(([, config]) => isDurable(config))
    const [holding] = durable.find(([, { stdin }]) => stdin.flush === 'block') ?? []
    if (holding) {
      const remedy = 'use line, or set durable: false for this process'
      throw new GatewayError(
        'bad_config',
        `processes.${holding}.stdin.flush: block holds lines in memory, and storage must have each at once; ${remedy}`,
      )
    }
    const states = await readQueueStates(this.database)
    this.saved.clear()
    for (const [name] of durable) {
      if (!this.queues.has(name)) this.saved.set(name, await readQueue(this.database, name, states.get(name)))
    }
  }

  added(process: LocalProcess): void {
    const saved = this.saved.get(process.name)
    if (!saved || !(process instanceof SharedProcess)) return
    this.saved.delete(process.name)
    this.queues.set(process.name, new StoredQueue(this.database, process.stdio, saved))
  }

  async settled(): Promise<void> {
    await this.database.flush()
  }

  removed(name: string): Promise<void> {
    return this.release([name])
  }

  async close(): Promise<void> {
    await this.release([...this.queues.keys()])
    await this.database.close()
  }

  private async release(names: string[]): Promise<void> {
    const queues = names.flatMap((name) => this.queues.get(name) ?? [])
    for (const queue of queues) queue.close()
    await this.database.flush()
    for (const queue of queues) {
      queue.postponeReceipts()
      this.queues.delete(queue.name)
    }
  }
}

function isDurable({ durable, mode }: ProcessConfig): boolean {
  return durable && mode === 'shared'
}
