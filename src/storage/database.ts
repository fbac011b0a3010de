import { GatewayError } from '../core/errors.js'
import { Timings } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import { Warnings } from '../core/warnings.js'
import { later } from '../util/later.js'
import { DAMAGE_REMEDY, failureOf, isDamage, isFull, startError } from './failures.js'
import { claimFolder } from './folder.js'
import type { Failure, Outcome, Statement } from './statements.js'
import { Thread } from './thread.js'

const NOTHING: Outcome = {}
const RETRY_MS = 250
/** Free space is looked at so long after a write, and then given back in steps with so long between them. */
const SHRINK_MS = { first: 1000, next: 2 }

/** Something that has state to save. It is asked for that only when a transaction begins. */
export interface Saver {
  /** What it saves lets space be given back, so it goes on when the disk is too full for new data. */
  readonly mayUseReserve?: boolean
  collect(): Change
}

export interface Change {
  statements: Statement[]
  /** After a failure, nothing of it is stored, and its saver is asked again later. */
  done(isSaved: boolean): void
}

/**
 * The database, as the event loop sees it. One transaction is under way at a time, and all who wait share the next.
 * While writes fail each saver has a transaction of its own, so that one which does not fit holds up no other.
 */
export class Database {
  /** Why writes fail, while they do. */
  fault: string | undefined
  errors = 0
  readonly syncs = new Timings()
  private readonly thread: Thread
  private readonly warnings: Warnings
  private readonly savers = new Set<Saver>()
  /** These wait for the next try at recovery. */
  private readonly postponed = new Set<Saver>()
  private committing: Promise<void> | undefined
  private dueAt = Number.POSITIVE_INFINITY
  private retryAt = Number.POSITIVE_INFINITY
  private cancelCommit: (() => void) | undefined
  private shrinking: NodeJS.Timeout | undefined
  /** Nothing more is written, since that could spread the damage. */
  private isDamaged = false
  private isClosed = false

  private constructor(
    readonly dir: string,
    private readonly unlock: () => void,
    private readonly logger: Logger,
  ) {
    this.thread = new Thread(dir, (failure) => this.noteFailure(failure))
    this.warnings = new Warnings(logger)
  }

  static async open(dir: string, logger: Logger): Promise<Database> {
    let database: Database
    try {
      database = new Database(dir, claimFolder(dir, logger), logger)
    } catch (error) {
      throw startError(dir, failureOf(error))
    }
    const opening = await database.thread.run({ read: ['SELECT 1'] })
    const { error } = opening.error ? opening : await database.thread.run({ reserve: true })
    // On a full disk it starts, since handling the backlog may be the only way to make room.
    if (opening.error || (error && !isFull(error))) {
      await database.release()
      throw startError(dir, error as Failure)
    }
    if (error) database.noteFailure(error)
    database.schedule()
    return database
  }

  /** What a sender is told while writes fail. */
  get refusal(): GatewayError {
    return new GatewayError('storage_failed', `Not accepted: storage has failed (${this.fault}). Retry later.`)
  }

  /** A blob comes as an ArrayBuffer. */
  async read<Row>(...statement: Statement): Promise<Row[]> {
    const { rows, error } = await this.thread.run({ read: statement })
    if (!error) return rows as Row[]
    const message = `The storage in ${this.dir} cannot be read: ${error.message}.`
    if (isDamage(error)) {
      this.noteFailure(error)
    } else if (!this.isClosed) {
      this.errors++
      this.warnings.warn('read', () => message)
    }
    throw Object.assign(new GatewayError('storage_failed', message), { cause: error })
  }

  /** Has `saver` collected within so many milliseconds, or as soon as the transaction under way is over. */
  save(saver: Saver, within = 0): void {
    this.savers.add(saver)
    const dueAt = performance.now() + within
    if (dueAt >= this.dueAt) return
    this.dueAt = dueAt
    if (!this.committing) this.schedule()
  }

  /** Whether the last try to save it has failed. */
  hasPostponed(saver: Saver): boolean {
    return this.postponed.has(saver)
  }

  /** Saves all that is waiting to be, and tries once more what fails. Returns whether that worked. */
  async flush(): Promise<boolean> {
    for (let tries = 0; tries < 2; tries++) {
      while (this.committing) await this.committing
      if (this.fault) this.retryAt = 0
      await this.commit()
      if (!this.fault) return true
    }
    return false
  }

  async close(): Promise<void> {
    await this.flush()
    this.isClosed = true
    while (this.committing) await this.committing
    const { error } = this.isDamaged ? NOTHING : await this.thread.run({ close: true })
    if (error) this.logger.warn({}, `the write-ahead log in ${this.dir} stays for the next start: ${error.message}`)
    await this.release()
  }

  /** Lets go of the folder without saving. */
  async release(): Promise<void> {
    this.isClosed = true
    this.cancelCommit?.()
    clearTimeout(this.shrinking)
    await this.thread.stop()
    this.unlock()
  }

  private schedule(): void {
    this.cancelCommit?.()
    const delay = Math.min(this.dueAt, this.retryAt) - performance.now()
    if (this.isClosed || delay === Number.POSITIVE_INFINITY) return
    // With no delay, all who send in this turn of the event loop are in time for it.
    this.cancelCommit = later(delay, () => void this.commit())
  }

  private commit(): Promise<void> {
    if (this.committing) return this.committing
    this.cancelCommit?.()
    this.dueAt = Number.POSITIVE_INFINITY
    const savers = [...this.savers]
    this.savers.clear()
    // Set before any saver is asked, since one may ask to be saved again.
    this.committing = Promise.resolve().then(async () => {
      await (this.fault ? this.writeEach(savers) : this.write(savers))
      this.committing = undefined
      this.schedule()
    })
    return this.committing
  }

  private async write(savers: Saver[]): Promise<void> {
    const changes = savers.map((saver) => saver.collect())
    const write = changes.flatMap(({ statements }) => statements)
    const isSaved = write.length === 0 || (await this.transact(write, savers))
    for (const saver of savers) {
      if (isSaved) this.postponed.delete(saver)
      else this.postponed.add(saver)
    }
    for (const change of changes) change.done(isSaved)
  }

  private async transact(write: Statement[], [saver]: Saver[]): Promise<boolean> {
    if (this.isDamaged) return false
    const began = performance.now()
    const mayUseReserve = this.fault !== undefined && saver?.mayUseReserve === true
    const { error } = await this.thread.run({ write, mayUseReserve })
    if (error) {
      this.noteFailure(error)
      return false
    }
    this.syncs.observe(performance.now() - began)
    this.shrinking ??= this.shrinkAfter(SHRINK_MS.first)
    return true
  }

  private async writeEach(savers: Saver[]): Promise<void> {
    const isRetry = performance.now() >= this.retryAt
    const due = new Set(isRetry ? [...this.postponed, ...savers] : savers)
    for (const saver of due) {
      if (saver.mayUseReserve && (isRetry || !this.postponed.has(saver))) await this.write([saver])
      else this.postponed.add(saver)
    }
    if (!isRetry) return
    const { error } = this.isDamaged ? NOTHING : await this.thread.run({ recover: true })
    if (error) this.noteFailure(error)
    for (const saver of due) if (!saver.mayUseReserve) await this.write([saver])
    const works = !error && !this.isDamaged && this.postponed.size === 0
    this.retryAt = works ? Number.POSITIVE_INFINITY : performance.now() + RETRY_MS
    if (!works) return
    this.fault = undefined
    this.shrinking ??= this.shrinkAfter(SHRINK_MS.first)
    this.logger.info({}, 'storage works again')
  }

  private shrinkAfter(milliseconds: number): NodeJS.Timeout {
    return setTimeout(async () => {
      const { hasMore, error } = this.fault || this.isClosed ? NOTHING : await this.thread.run({ shrink: true })
      if (error && !this.isClosed) this.noteFailure(error)
      this.shrinking = hasMore ? this.shrinkAfter(SHRINK_MS.next) : undefined
    }, milliseconds).unref()
  }

  private noteFailure(error: Failure): void {
    this.errors++
    if (this.isDamaged) return
    this.isDamaged = isDamage(error)
    if (this.isDamaged) {
      const remedy = `nothing more is stored; stop the gateway, and ${DAMAGE_REMEDY}`
      this.logger.error({}, `the storage folder ${this.dir} is damaged (${error.message}), so ${remedy}`)
    } else if (!this.fault) {
      const remedy = isFull(error)
        ? 'free some space, or lower storage.retention.size'
        : 'check the disk, and what else uses the folder'
      this.logger.error(
        {},
        `cannot write to ${this.dir} (${error.message}), so messages are refused for now; ${remedy}`,
      )
    }
    if (!this.fault) this.retryAt = performance.now()
    this.fault = error.message
    if (!this.committing) this.schedule()
  }
}
