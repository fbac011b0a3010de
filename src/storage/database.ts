import { mkdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { GatewayError } from '../core/errors.js'
import { Timings } from '../core/ledger.js'
import type { Logger } from '../core/logger.js'
import { Fifo } from '../util/fifo.js'
import { DATABASE_FILE } from './format.js'
import type { Job, Outcome, Statement } from './statements.js'

const RETRY_MS = 500

/** Something that has state to save. It is asked for that only when a transaction begins. */
export interface Saver {
  collect(): Change
}

export interface Change {
  statements: Statement[]
  /** After a failure, nothing of it is stored, and its saver is asked again later. */
  done(isSaved: boolean): void
}

/** The database, as the event loop sees it. One transaction is under way at a time, and all who wait share the next. */
export class Database {
  /** Why writes fail, while they do. */
  fault: string | undefined
  errors = 0
  readonly syncs = new Timings()
  private readonly answers = new Fifo<(outcome: Outcome) => void>()
  private readonly savers = new Set<Saver>()
  private committing: Promise<void> | undefined
  private dueAt = Number.POSITIVE_INFINITY
  private cancelCommit: (() => void) | undefined
  private isClosed = false

  private constructor(
    readonly dir: string,
    private readonly worker: Worker,
    private readonly logger: Logger,
  ) {
    worker.on('message', (outcome: Outcome) => this.answers.shift()?.(outcome))
  }

  static async open(dir: string, logger: Logger): Promise<Database> {
    mkdirSync(dir, { recursive: true, mode: 0o700 })
    // By the package's own name, since the command is a bundle and the worker is not in it.
    const script = join(
      createRequire(import.meta.url).resolve('linegate/package.json'),
      '../dist/src/storage/worker.js',
    )
    const database = new Database(
      dir,
      new Worker(script, { workerData: join(dir, DATABASE_FILE), execArgv: [] }),
      logger,
    )
    const { error } = await new Promise<Outcome>((resolve) => database.answers.push(resolve))
    if (error) throw new GatewayError('bad_config', `cannot open the storage in ${dir}: ${error.message}`)
    return database
  }

  /** What a sender is told while writes fail. */
  get refusal(): GatewayError {
    return new GatewayError('storage_failed', `Not accepted: storage has failed (${this.fault}). Retry later.`)
  }

  /** A blob comes as an ArrayBuffer. */
  async read<Row>(...statement: Statement): Promise<Row[]> {
    const { rows, error } = await this.run({ read: statement })
    if (!error) return rows as Row[]
    this.errors++
    throw new GatewayError('storage_failed', `The storage in ${this.dir} cannot be read: ${error.message}.`)
  }

  /** Has `saver` collected within so many milliseconds, or as soon as the transaction under way is over. */
  save(saver: Saver, within = 0): void {
    this.savers.add(saver)
    const dueAt = performance.now() + within
    if (dueAt >= this.dueAt) return
    this.dueAt = dueAt
    if (!this.committing) this.schedule()
  }

  /** Saves all that is waiting to be, with one try. Returns whether that worked. */
  async flush(): Promise<boolean> {
    while (this.committing) await this.committing
    await this.commit()
    return this.fault === undefined
  }

  async close(): Promise<void> {
    await this.flush()
    this.isClosed = true
    this.cancelCommit?.()
    await this.run({ close: true })
    await this.worker.terminate()
  }

  private schedule(): void {
    this.cancelCommit?.()
    const delay = this.dueAt - performance.now()
    const commit = (): void => void this.commit()
    if (this.isClosed || delay === Number.POSITIVE_INFINITY) return
    if (delay > 0) {
      const timer = setTimeout(commit, delay)
      this.cancelCommit = () => clearTimeout(timer)
    } else {
      // All who send in this turn of the event loop are in time for it.
      const immediate = setImmediate(commit)
      this.cancelCommit = () => clearImmediate(immediate)
    }
  }

  private commit(): Promise<void> {
    this.cancelCommit?.()
    this.dueAt = Number.POSITIVE_INFINITY
    const savers = [...this.savers]
    this.savers.clear()
    if (savers.length === 0) return Promise.resolve()
    const changes = savers.map((saver) => saver.collect())
    const began = performance.now()
    this.committing = this.run({ write: changes.flatMap(({ statements }) => statements) }).then(({ error }) => {
      this.noteOutcome(error, performance.now() - began)
      for (const change of changes) change.done(!error)
      if (error) for (const saver of savers) this.save(saver, RETRY_MS)
      if (error) this.dueAt = performance.now() + RETRY_MS
      this.committing = undefined
      this.schedule()
    })
    return this.committing
  }

  private noteOutcome(error: Outcome['error'], milliseconds: number): void {
    if (error) this.errors++
    else this.syncs.observe(milliseconds)
    if (error && !this.fault) this.logger.error({}, `cannot write to ${this.dir}: ${error.message}`)
    if (!error && this.fault) this.logger.info({}, 'storage works again')
    this.fault = error?.message
  }

  private run(job: Job): Promise<Outcome> {
    return new Promise((resolve) => {
      this.answers.push(resolve)
      this.worker.postMessage(job)
    })
  }
}
