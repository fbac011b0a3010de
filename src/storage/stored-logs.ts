import type { StorageConfig } from '../config/storage-schema.js'
import type { Logger } from '../core/logger.js'
import { StoredReaders } from '../output/stored-readers.js'
import type { SharedProcess } from '../process/shared.js'
import type { Change, Database, Saver } from './database.js'
import { deleteOldBlocks, type LogRow, readLogs } from './output-rows.js'
import { StoredLog } from './stored-log.js'

/** A seq has at most 15 digits, and each crash takes a range of them. */
const LAST_SEQ = 9e14
const MOST_SWEEP_MS = 60_000

/** The logs in the folder. Output ages whether or not its process prints, or is still in the configuration. */
export class StoredLogs implements Saver {
  readonly mayUseReserve = true
  readonly open = new Map<string, StoredLog>()
  private readonly names = new Set<string>()
  private readonly sweep: NodeJS.Timeout

  constructor(
    private readonly database: Database,
    private readonly retention: StorageConfig['retention'],
    private readonly logger: Logger,
  ) {
    this.sweep = setInterval(() => database.save(this), Math.min(MOST_SWEEP_MS, retention.age / 4)).unref()
  }

  /** Reserves seqs for processes that are about to be added, before they can have an event. */
  async prepare(names: string[]): Promise<void> {
    const { database } = this
    const rows = await readLogs(database)
    for (const name of [...rows.keys(), ...names]) this.names.add(name)
    const added = names
      .filter((name) => !this.open.has(name))
      .map((name) => [name, this.add(name, rows.get(name))] as const)
    database.save(this)
    await database.flush()
    for (const [name, log] of added) {
      const row = rows.get(name)
      if (!row || (log.history.isOnDisk && row.next < LAST_SEQ)) continue
      const cause = log.history.isOnDisk ? 'its seqs are used up' : 'the disk cannot record which seqs are in use'
      this.logger.warn({ process: name }, `its log starts over with a new epoch and no history, since ${cause}`)
      log.abandon()
      this.add(name, undefined)
    }
  }

  attach(process: SharedProcess): void {
    const log = this.open.get(process.name) as StoredLog
    log.attach(process.stdio)
    process.storedReaders = new StoredReaders(process, () => log.history)
  }

  /** Their processes have stopped for good. */
  async release(names: string[]): Promise<void> {
    const logs = [...this.open].filter(([name]) => names.includes(name))
    for (const [, log] of logs) log.close()
    let isWorking = await this.database.flush()
    while (isWorking && logs.some(([, { isBehind }]) => isBehind)) isWorking = await this.database.flush()
    for (const [name, log] of logs) {
      if (log.isBehind) this.logger.warn({ process: name }, 'its last output was not stored')
      log.abandon()
      this.open.delete(name)
    }
  }

  async close(): Promise<void> {
    const logs = [...this.open.values()]
    clearInterval(this.sweep)
    await this.release([...this.open.keys()])
    for (const { history } of logs) history.isClosed = true
  }

  collect(): Change {
    const leastTime = Date.now() - this.retention.age
    return { statements: [...this.names].map((name) => deleteOldBlocks(name, 0, leastTime)), done: () => {} }
  }

  private add(name: string, row: LogRow | undefined): StoredLog {
    const log = new StoredLog(this.database, name, row, this.retention, this.logger)
    this.open.set(name, log)
    return log
  }
}
