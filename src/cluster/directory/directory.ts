import { randomBytes } from 'node:crypto'
import { EventEmitter } from 'node:events'
import { RequestError } from '@nats-io/transport-node'
import { messageOf } from '../../core/errors.js'
import { within } from '../../util/deadline.js'
import type { Connection } from '../nats/connection.js'
import { ANSWER_MS, RETRY_MS } from '../nats/dial.js'
import { FORMAT } from '../nats/names.js'
import { explain, remedyFor } from '../nats/refusals.js'
import { Claims, type ClaimsHost } from './claims.js'
import { LEASE_MS, Leases, RENEW_MS } from './leases.js'
import type { Records } from './records.js'
import { Table } from './table.js'

/** Who is in the cluster and who holds what. It renews this gateway's lease, and catches up after each outage. */
export class Directory extends EventEmitter<{ renewed: [] }> implements ClaimsHost {
  /** This life of this gateway. */
  readonly id = randomBytes(8).toString('hex')
  readonly table: Table
  readonly leases: Leases
  readonly processes: Claims<'process'>
  readonly addresses: Claims<'address'>
  isOpen = false
  /** Why the latest renewal failed. */
  fault = ''
  /** That failure will not pass by itself. */
  isRefused = false
  private isSettled = false
  private openedAt = 0
  private renewedAt = 0
  private timer: NodeJS.Timeout | undefined
  private renewing: Promise<void> | undefined
  private hasLeft = false

  constructor(readonly connection: Connection) {
    super()
    this.table = new Table(connection)
    this.leases = new Leases(this.table, this.id)
    this.processes = new Claims('process', this)
    this.addresses = new Claims('address', this)
    connection.on('opened', (nats) => {
      nats.subscribe(connection.names.ping(this.id), { callback: (error, ping) => void (error ?? ping.respond()) })
    })
    connection.on('down', () => this.markClosed())
    connection.on('up', () => void this.renew())
  }

  /** The lease is good, and this gateway's names are known to be its own. */
  get isCurrent(): boolean {
    return this.isSettled && performance.now() - this.renewedAt < LEASE_MS
  }

  /** Settles when the attempt is over, whatever came of it. The next follows by itself. */
  renew(): Promise<void> {
    clearTimeout(this.timer)
    if (this.hasLeft) return Promise.resolve()
    this.renewing ??= this.renewOnce()
      .catch((error) => {
        if (explain(error) !== this.fault) this.connection.fault("cannot renew this gateway's lease", error)
        this.fault = explain(error)
        this.isRefused = remedyFor(error) !== undefined
        this.markClosed()
      })
      .finally(() => {
        this.renewing = undefined
        this.timer = setTimeout(() => this.renew(), this.isOpen ? RENEW_MS : RETRY_MS).unref()
      })
    return this.renewing
  }

  /** `absent` means that NATS has no connection to it; `silent`, that it has one and there was no answer. */
  ping(gateway: string): Promise<'here' | 'absent' | 'silent'> {
    const { connection } = this
    return connection
      .use(({ nats }) => nats.request(connection.names.ping(gateway), undefined, { timeout: RENEW_MS }))
      .then(
        () => 'here',
        (error) => (error instanceof RequestError && error.isNoResponders() ? 'absent' : 'silent'),
      )
  }

  /** Ends the lease at once, so that nobody has to wait for it. The processes stay listed, for their history. */
  async leave(): Promise<void> {
    this.hasLeft = true
    await this.renewing
    await Promise.all([this.processes.settleAll(false), this.addresses.settleAll(false)])
    this.markClosed()
    this.table.close()
    await this.table.write('lease', this.id, this.lease('left'))
  }

  private async renewOnce(): Promise<void> {
    const { table, connection } = this
    const afterOutage = !this.isOpen
    const { losses } = connection
    if (afterOutage) await this.openTable()
    const began = performance.now()
    const revision = (await table.write('lease', this.id, this.lease('live'))) as number
    await within(
      ANSWER_MS,
      connection.use(() => table.reached(revision)),
      () => {
        throw new Error('the watch on the directory has fallen silent')
      },
    )
    // NATS may have lost its store, and the others have a lease's time to write their records again.
    if (afterOutage) this.openedAt = began
    else if (began - this.openedAt > LEASE_MS) table.dropUnseen()
    if (this.renewedAt === 0) await this.replacePredecessors()
    if (losses !== connection.losses) return
    this.renewedAt = began
    this.isOpen = true
    this.fault = ''
    this.isRefused = false
    const settled = Promise.all([this.processes.settleAll(afterOutage), this.addresses.settleAll(afterOutage)])
    // Claims that keep coming must not hold up the next renewal.
    if (afterOutage) await settled
    this.isSettled = this.isOpen
    this.emit('renewed')
  }

  /** A new watch can take many seconds when NATS has just lost a server, and the lease must not end meanwhile. */
  private async openTable(): Promise<void> {
    const { table, connection } = this
    const keepLease = (): void => {
      if (this.renewedAt === 0) return
      table
        .write('lease', this.id, this.lease('live'))
        .catch((error) => connection.logger.debug({}, `cannot keep the lease yet: ${messageOf(error)}`))
    }
    keepLease()
    const timer = setInterval(keepLease, RENEW_MS)
    await table.open().finally(() => clearInterval(timer))
  }

  /** A gateway that is started again under its old name need not wait for its former self to expire. */
  private async replacePredecessors(): Promise<void> {
    const { node } = this.connection.config
    for (const gateway of this.leases.others) {
      const row = this.table.rows.lease.get(gateway)
      if (row?.record?.node !== node) continue
      const answer = await this.ping(gateway)
      if (answer === 'here') this.connection.logger.warn({}, `another gateway is also named "${node}"; use --node`)
      if (answer !== 'absent') continue
      await this.table.write('lease', gateway, this.lease('replaced'), row.revision)
      await this.table.fetch('lease', gateway)
    }
  }

  private lease(state: Records['lease']['state']): Records['lease'] {
    return { format: FORMAT, node: this.connection.config.node, state, knowsPools: true }
  }

  private markClosed(): void {
    this.isOpen = false
    this.isSettled = false
  }
}
