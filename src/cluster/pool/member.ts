import { randomBytes } from 'node:crypto'
import { GatewayError } from '../../core/errors.js'
import type { ProcessDetails, ProcessStatus } from '../../core/wire.js'
import { BEGINNING } from '../../output/stored-history.js'
import type { SharedProcess } from '../../process/shared.js'
import type { Methods } from '../link/methods.js'
import { Failures } from '../nats/failures.js'
import { FORMAT } from '../nats/names.js'
import { until } from '../nats/until.js'
import { LogWriter } from './log-writer.js'
import type { PoolQueue } from './queue.js'
import { agreedSettings, conflictWith, otherMembers, type PoolRecord, updateRecord } from './record.js'
import { Worker } from './worker.js'

const EARLY_CLUSTER =
  'a cluster of NATS before 2.10 can lose messages of a pool after its servers have crashed; upgrade NATS'

/** This gateway's place in a pool that its configuration has. */
export class Member {
  readonly log: LogWriter
  private readonly worker: Worker
  private readonly failures: Failures
  private conflict: string | undefined
  /** The pool's epoch, once its streams are known to be there. */
  private epoch: string | undefined
  private mustCheck = true
  /** The configuration that the pool's record was last brought up to date with. */
  private recorded: SharedProcess['config'] | undefined
  private joining: Promise<void> | undefined
  private hasLeft = false

  constructor(
    private readonly pool: PoolQueue,
    readonly local: SharedProcess,
  ) {
    this.failures = new Failures(pool.directory.connection, 'cannot set up the pool', pool.name)
    this.log = new LogWriter(pool, local.stdio.output, () => this.epoch)
    const isSameQueue = (): boolean => this.epoch !== undefined && pool.currentEpoch === this.epoch
    this.worker = new Worker(pool, local, this.log, isSameQueue, () => {
      this.mustCheck = true
    })
  }

  /** Why it takes no work or stores no output, if that is more than an outage. */
  get fault(): string | undefined {
    return this.conflict ?? this.failures.lasting ?? this.log.refusal
  }

  status(): ProcessStatus {
    return { ...this.local.status(), node: this.pool.directory.connection.config.node }
  }

  details(): ProcessDetails {
    return { ...this.local.details(), nodes: [this.pool.directory.connection.config.node] }
  }

  async execute({ action, scale, signal }: Methods['poolCommand']['args']['command']): Promise<void> {
    if (action) await this.local.control(action)
    if (scale !== undefined) await this.local.replicas.scale(scale)
    if (signal) await this.local.signals.send(signal)
  }

  /** Joins, or joins again after an outage, a reload or having been taken for dead. Settles when the try is over. */
  async upkeep(): Promise<void> {
    const { record, directory } = this.pool
    const isListed = record?.members.includes(directory.id) && record.epoch === this.epoch
    const isCurrent = isListed && this.recorded === this.local.config
    if (!this.hasLeft && directory.isCurrent && (this.mustCheck || !isCurrent)) {
      this.joining ??= this.join().finally(() => {
        this.joining = undefined
      })
    }
    await this.joining
    if (!this.hasLeft && this.epoch && this.pool.currentEpoch === this.epoch) void this.worker.check.run()
  }

  /** The log's last message may expire, and the numbers must go on from it all the same. */
  async noteEnd(): Promise<void> {
    const { epoch, position: end } = this.log.end ?? {}
    if (!end || end.seq <= (this.pool.record?.end.seq ?? end.seq)) return
    await this.pool.update((record) =>
      record.epoch === epoch && end.seq > record.end.seq ? { ...record, end } : undefined,
    )
  }

  /** Its replicas have stopped. What they answered is settled, for as long as that makes sense. */
  async leave(): Promise<void> {
    const { pool, worker, log } = this
    const { connection, id } = pool.directory
    this.hasLeft = true
    await this.joining
    await worker.puller.stop()
    await until(
      () => !connection.isUp || !this.epoch || (worker.isIdle && (!log.isBehind || log.refusal !== undefined)),
    )
    if (log.isBehind) connection.logger.warn({ process: pool.name }, 'its last output was not stored')
    worker.close()
    if (worker.check.hasUnsaved) await worker.check.run()
    log.stop()
    try {
      await this.noteEnd()
      await pool.update((record) => ({ ...record, members: record.members.filter((member) => member !== id) }))
    } catch (error) {
      connection.fault('cannot leave the pool, which will go by the lease instead', error, pool.name)
    }
  }

  private async join(): Promise<void> {
    const { pool, local, worker } = this
    const { config } = local
    this.mustCheck = false
    try {
      const record = (await updateRecord(pool.directory, pool.name, (known) => this.joined(known))) as PoolRecord
      const consumer = await pool.streams.ensure(local.config.stdin.queue)
      if (record.epoch !== this.epoch) {
        const loss = "NATS has lost the pool's waiting messages, dead letters and output; the pool begins anew"
        if (this.epoch) pool.directory.connection.logger.error({ process: pool.name }, loss)
        if (pool.directory.connection.isEarlyCluster)
          pool.directory.connection.logger.warn({ process: pool.name }, EARLY_CLUSTER)
        worker.forgetAll()
        worker.check.begin(consumer)
      }
      this.epoch = record.epoch
      this.recorded = config
      this.conflict = undefined
      this.failures.clear()
      worker.puller.start(consumer.config.max_batch)
    } catch (error) {
      this.mustCheck = true
      if (!(error instanceof GatewayError)) return this.failures.add(error)
      if (error.message !== this.conflict)
        pool.directory.connection.logger.error({ process: pool.name }, `taking no work: ${error.message}`)
      this.conflict = error.message
      await worker.puller.stop()
    }
  }

  /** Undefined if the record is as it should be. Throws at a conflict. */
  private async joined(known: PoolRecord | undefined): Promise<PoolRecord | undefined> {
    const { directory, name } = this.pool
    const { config } = this.local
    const conflict = await conflictWith(directory, known, name, config)
    if (conflict) throw new GatewayError('bad_config', conflict)
    if (known?.members.includes(directory.id) && this.recorded === config) return undefined
    const { slow, stallTimeout } = config.stdout
    return {
      format: FORMAT,
      epoch: randomBytes(6).toString('hex'),
      time: 0,
      end: BEGINNING,
      counts: { redelivered: 0, exited: 0, cancelled: 0, removed: 0 },
      attempts: [],
      ...known,
      members: [...(await otherMembers(directory, known)), directory.id],
      settings: agreedSettings(config),
      slow,
      stallTimeout,
      status: { ...this.status(), replicas: [] },
    }
  }
}
