import type { Config } from '../config/schema.js'
import { checkStorage, isDurable } from '../config/storage-consistency.js'
import type { StorageConfig } from '../config/storage-schema.js'
import { GatewayError, messageOf } from '../core/errors.js'
import type { Extension } from '../gateway/extension.js'
import type { Gateway } from '../gateway/gateway.js'
import type { LocalProcess } from '../process/local.js'
import { SharedProcess } from '../process/shared.js'
import { GATEWAY } from '../routing/peer.js'
import { Database } from './database.js'
import { damage, startError } from './failures.js'
import { type DiskUsage, diskUsage } from './folder.js'
import { readQueue, readQueueStates, type SavedQueue } from './saved-queue.js'
import type { Failure } from './statements.js'
import { readKeys, StoredKeys } from './stored-keys.js'
import { StoredLogs } from './stored-logs.js'
import { StoredQueue } from './stored-queue.js'
import { describeUnclaimed, findUnclaimed, type Unclaimed } from './unclaimed.js'

/** Keeps what the gateway's processes have accepted and printed in one folder. */
export class Storage implements Extension {
  readonly logs: StoredLogs
  unclaimed: Unclaimed[] = []
  warnings: string[] = []
  private readonly queues = new Map<string, StoredQueue>()
  /** Read ahead for processes that are about to be added, so that they are whole from their first moment. */
  private readonly saved = new Map<string, SavedQueue>()
  /** Queues of processes that have gone, whose last state the disk would not take. */
  private readonly unsaved = new Map<string, StoredQueue>()

  private constructor(
    private readonly gateway: Gateway,
    readonly database: Database,
    readonly config: StorageConfig,
  ) {
    this.logs = new StoredLogs(database, config.retention, gateway.logger)
  }

  static async open(gateway: Gateway, config: StorageConfig): Promise<Storage> {
    refuseConflicts(gateway.config)
    const storage = new Storage(gateway, await Database.open(config.dir, gateway.logger), config)
    await Promise.all([storage.check(gateway.config), storage.restoreAddressKeys()]).catch(async (error) => {
      await storage.database.release()
      throw startError(config.dir, (error.cause as Failure | undefined) ?? damage(messageOf(error)))
    })
    gateway.extensions.push(storage)
    for (const process of gateway.local.values()) storage.added(process)
    await storage.settled()
    return storage
  }

  get unready(): string | undefined {
    const fault = this.database.fault ?? [...this.queues.values()].find((queue) => queue.fault)?.fault
    return fault && `Storage has failed (${fault}). See the gateway's log.`
  }

  diskUsage(): Promise<DiskUsage> {
    return diskUsage(this.config.dir)
  }

  async check(config: Config): Promise<void> {
    // The folder stays in use until the gateway stops, whatever the file says now.
    refuseConflicts({ ...config, storage: this.config })
    const durable = [...config.processes].filter(([, process]) => isDurable(process))
    for (const [name, queue] of this.unsaved) {
      await queue.unrecorded.settled
      if (!this.database.hasPostponed(queue)) this.unsaved.delete(name)
      else if (durable.some(([other]) => other === name)) {
        const cause = `The last state of ${name} is not stored yet (${this.database.fault}).`
        throw new GatewayError('storage_failed', `${cause} Reload once storage works again.`)
      }
    }
    const states = await readQueueStates(this.database)
    this.saved.clear()
    for (const [name] of durable) {
      if (!this.queues.has(name)) this.saved.set(name, await readQueue(this.database, name, states.get(name)))
    }
    await this.logs.prepare(durable.map(([name]) => name))
  }

  added(process: LocalProcess): void {
    const saved = this.saved.get(process.name)
    if (!saved || !(process instanceof SharedProcess)) return
    this.saved.delete(process.name)
    this.queues.set(process.name, new StoredQueue(this.database, process.stdio, saved))
    this.logs.attach(process)
  }

  async settled(): Promise<void> {
    const { database, gateway } = this
    await database.flush()
    try {
      this.unclaimed = await findUnclaimed(database, (name) => this.queues.has(name))
      this.warnings = this.unclaimed.map((one) => describeUnclaimed(one, gateway.local.has(one.name)))
    } catch (error) {
      this.warnings = [`cannot tell what storage keeps of processes that have gone: ${messageOf(error)}`]
    }
    for (const warning of this.warnings) gateway.logger.warn({}, warning)
  }

  async removed(name: string): Promise<void> {
    // One that was not stored may be making way for one that is, whose log is open already.
    if (!this.queues.has(name)) return
    await this.release([name])
    await this.logs.release([name])
  }

  async close(): Promise<void> {
    await this.release([...this.queues.keys()])
    await this.logs.close()
    await this.database.close()
    for (const [name, queue] of this.unsaved) {
      await queue.unrecorded.settled
      if (!this.database.hasPostponed(queue)) continue
      const consequence = 'the next start may repeat some messages, and counts them in redelivered'
      this.gateway.logger.warn({ process: name }, `its progress could not be saved, so ${consequence}`)
    }
  }

  private async restoreAddressKeys(): Promise<void> {
    const { database, gateway } = this
    new StoredKeys(database, GATEWAY, gateway.router.keyed.keys, await readKeys(database, GATEWAY))
  }

  private async release(names: string[]): Promise<void> {
    const queues = names.flatMap((name) => this.queues.get(name) ?? [])
    for (const queue of queues) queue.close()
    await this.database.flush()
    for (const queue of queues) {
      queue.postponeReceipts()
      await queue.unrecorded.settled
      if (this.database.hasPostponed(queue)) this.unsaved.set(queue.name, queue)
      this.queues.delete(queue.name)
    }
  }
}

/** Loading a file has checked this, but storage may also come from a flag. */
function refuseConflicts(config: Config): void {
  checkStorage(config, (path, message) => {
    throw new GatewayError('bad_config', `${path}: ${message}`)
  })
}
