import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { messageOf } from '../core/errors.js'
import { type Deferred, deferred } from '../util/deferred.js'
import { Fifo } from '../util/fifo.js'
import { ExitGuard } from './exit-guard.js'
import { buffersToMove, type Failure, type Job, type Outcome, type WorkerData } from './statements.js'

const SILENT_SECONDS = 30

/** The worker thread, as the event loop sees it. If it dies, its jobs fail, and the next job starts another. */
export class Thread {
  private readonly answers = new Fifo<(outcome: Outcome) => void>()
  private worker: Worker | undefined
  private idle: Deferred<void> | undefined
  private isChecked = false
  private isStopped = false
  private silentSeconds = 0
  private tick: NodeJS.Timeout | undefined

  /** `onHang` is called once for a job that takes far too long, and that job goes on. */
  constructor(
    private readonly dir: string,
    private readonly onHang: (failure: Failure) => void,
  ) {}

  /** Never rejects. */
  run(job: Job): Promise<Outcome> {
    return new Promise((resolve) => {
      try {
        if (this.isStopped) throw new Error('the gateway is stopping')
        this.worker ??= this.start()
        this.worker.postMessage(job, buffersToMove(job))
        this.answers.push(resolve)
        this.watch()
      } catch (error) {
        resolve({ error: { code: '', message: messageOf(error) } })
      }
    })
  }

  /** The jobs that it has are finished first, since the binding aborts the process if a read is cut short. */
  async stop(): Promise<void> {
    this.isStopped = true
    this.idle ??= deferred()
    if (this.answers.length > 0) await this.idle.promise
    await this.worker?.terminate()
  }

  private answer(outcome: Outcome): void {
    this.answers.shift()?.(outcome)
    if (this.answers.length === 0) this.idle?.resolve()
  }

  /** It counts ticks and reads no clock, so that a pause of the whole process is not blamed on the disk. */
  private watch(): void {
    this.tick ??= setTimeout(() => {
      this.tick = undefined
      if (this.answers.length === 0) return
      this.watch()
      if (++this.silentSeconds !== SILENT_SECONDS) return
      this.onHang({ code: '', message: `the disk has not answered for ${SILENT_SECONDS} s` })
    }, 1000).unref()
  }

  private start(): Worker {
    // By the package's own name, since the command is a bundle and the worker is not in it.
    const root = join(createRequire(import.meta.url).resolve('linegate/package.json'), '..')
    const guard = new ExitGuard()
    const workerData: WorkerData = { dir: this.dir, isChecked: this.isChecked, exitFlags: guard.flags }
    const worker = new Worker(join(root, 'dist/src/storage/worker.js'), { workerData, execArgv: [] })
    process.on('exit', guard.beforeExit)
    let message = 'the storage thread has ended'
    worker.on('message', (outcome: Outcome) => {
      this.isChecked ||= !outcome.error
      this.silentSeconds = 0
      this.answer(outcome)
    })
    worker.on('error', (error) => {
      message += `: ${messageOf(error)}`
    })
    worker.on('exit', () => {
      process.off('exit', guard.beforeExit)
      this.worker = undefined
      this.silentSeconds = 0
      while (this.answers.length > 0) this.answer({ error: { code: '', message } })
    })
    return worker
  }
}
