import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import { messageOf } from '../core/errors.js'
import { Fifo } from '../util/fifo.js'
import { buffersToMove, type Job, type Outcome, type WorkerData } from './statements.js'

/** The worker thread, as the event loop sees it. If it dies, its jobs fail, and the next job starts another. */
export class Thread {
  private readonly answers = new Fifo<(outcome: Outcome) => void>()
  private worker: Worker | undefined
  private isChecked = false
  private isStopped = false

  constructor(private readonly dir: string) {}

  /** Never rejects. */
  run(job: Job): Promise<Outcome> {
    return new Promise((resolve) => {
      try {
        if (this.isStopped) throw new Error('the gateway is stopping')
        this.worker ??= this.start()
        this.worker.postMessage(job, buffersToMove(job))
        this.answers.push(resolve)
      } catch (error) {
        resolve({ error: { code: '', message: messageOf(error) } })
      }
    })
  }

  async stop(): Promise<void> {
    this.isStopped = true
    await this.worker?.terminate()
  }

  private start(): Worker {
    // By the package's own name, since the command is a bundle and the worker is not in it.
    const root = join(createRequire(import.meta.url).resolve('linegate/package.json'), '..')
    const workerData: WorkerData = { dir: this.dir, isChecked: this.isChecked }
    const worker = new Worker(join(root, 'dist/src/storage/worker.js'), { workerData, execArgv: [] })
    let message = 'the storage thread has ended'
    worker.on('message', (outcome: Outcome) => {
      this.isChecked ||= !outcome.error
      this.answers.shift()?.(outcome)
    })
    worker.on('error', (error) => {
      message += `: ${messageOf(error)}`
    })
    worker.on('exit', () => {
      this.worker = undefined
      while (this.answers.length > 0) this.answers.shift()?.({ error: { code: '', message } })
    })
    return worker
  }
}
