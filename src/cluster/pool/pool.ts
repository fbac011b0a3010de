import { GatewayError } from '../../core/errors.js'
import type { ProcessDetails, ProcessStatus } from '../../core/wire.js'
import { noOneStdin } from '../../input/intake.js'
import type { Action, Capabilities, ConnectOptions, Process, Session, Traits } from '../../process/process.js'
import type { Methods, PoolPart } from '../link/methods.js'
import type { PeerGateways } from '../link/peers.js'
import type { Callers } from './callers.js'
import type { PoolDeadLetters } from './dead-letters.js'
import type { Member } from './member.js'
import { PoolOutput } from './output.js'
import { PoolQueue } from './queue.js'
import { Sender } from './sender.js'
import { PoolSession } from './session.js'
import { type Figures, figuresOf, poolDetails, poolStatus, queueStatus } from './status.js'

type Command = Methods['poolCommand']['args']['command']

export type PoolTotals = ReturnType<typeof queueStatus> & Pick<Figures, 'pendingBytes' | 'keys'> & { gateways: number }

/** A process whose replicas are on any number of gateways. Every gateway has one of these, with replicas or without. */
export class Pool implements Process {
  readonly traits: Traits = { mode: 'shared', protocol: 'lines', framing: 'lines' }
  readonly deadLetters: PoolDeadLetters
  readonly messages: Sender
  readonly queue: PoolQueue
  readonly output: PoolOutput
  readonly history: Capabilities['history'] = { page: (query, cancel) => this.output.page(query, cancel) }
  readonly replicas: Capabilities['replicas'] = { scale: (count) => this.command({ scale: count }) }
  readonly signals: Capabilities['signals'] = { send: (signal) => this.command({ signal }) }
  readonly stdin: Capabilities['stdin']
  /** Set if this gateway's configuration has the pool. */
  member: Member | undefined
  /** As JetStream last gave them. */
  figures: Figures | undefined
  private lastTally: PoolTotals['tally'] | undefined

  constructor(
    readonly name: string,
    private readonly peers: PeerGateways,
    callers: Callers,
  ) {
    this.queue = new PoolQueue(name, peers, callers)
    this.deadLetters = this.queue.deadLetters
    this.messages = new Sender(this.queue)
    this.output = new PoolOutput(this.queue)
    const refuse = (): never => {
      throw noOneStdin(name)
    }
    this.stdin = { write: refuse, flush: refuse, close: refuse, setFlushMode: refuse }
  }

  get part(): PoolPart {
    const { record, directory } = this.queue
    // One whose settings conflict with the pool's has replicas, and is no part of it.
    const own = !record || record.members.includes(directory.id) ? this.member?.status() : undefined
    return { replays: this.messages.replays, output: this.output.part, own }
  }

  async status(): Promise<ProcessStatus> {
    const { name, directory } = this.queue
    const peers = this.peers.alive.filter(({ id }) => directory.table.rows.lease.get(id)?.record?.knowsPools)
    const [isCurrent, ...parts] = await Promise.all([
      this.refreshFigures(),
      ...peers.map(async (peer) => (await peer.look('poolPart', { name }))?.value),
    ])
    const known = [this.part, ...parts].filter((part) => part !== undefined)
    const template = this.queue.record?.status ?? (this.member?.status() as ProcessStatus)
    const status = poolStatus(template, this.queue.record, this.figures, known)
    return isCurrent ? status : { ...status, state: 'unreachable' }
  }

  async details(): Promise<ProcessDetails> {
    const { name, directory, memberIds } = this.queue
    const others = memberIds.filter((id) => id !== directory.id)
    const told = await Promise.all(others.map((id) => this.peers.get(id).look('poolDetails', { name })))
    return poolDetails([this.member?.details(), ...told.map((one) => one?.value)].filter((one) => one !== undefined))
  }

  /** For metrics. Undefined if JetStream does not answer. */
  async totals(): Promise<PoolTotals | undefined> {
    if (!this.queue.record || !(await this.refreshFigures())) return undefined
    const figures = this.figures as Figures
    const totals = queueStatus(figures, this.queue.record?.counts)
    const { tally } = totals
    // A drop is counted a moment before its message leaves the queue, and a counter that fell would look reset.
    const fall = this.lastTally && tally.sent >= this.lastTally.sent ? this.lastTally.delivered - tally.delivered : 0
    const settling = Math.min(Math.max(fall, 0), tally.pending)
    this.lastTally = { ...tally, delivered: tally.delivered + settling, pending: tally.pending - settling }
    const { pendingBytes, keys } = figures
    return { ...totals, tally: this.lastTally, pendingBytes, keys, gateways: this.queue.memberIds.length }
  }

  /** Returns whether JetStream answered. */
  async refreshFigures(): Promise<boolean> {
    try {
      this.figures = await figuresOf(this.queue.streams)
      return true
    } catch (error) {
      this.queue.directory.connection.fault("cannot read the pool's figures", error, this.name)
      return false
    }
  }

  control(action: Action): Promise<void> {
    return this.command({ action })
  }

  async connect(options: ConnectOptions): Promise<Session> {
    return new PoolSession(this.messages, await this.output.subscribe(options))
  }

  /** On every gateway that runs the pool. A restart takes them in turn, so that the others go on working. */
  private async command(command: Command): Promise<void> {
    const { name, member } = this
    const { directory } = this.queue
    const others = this.queue.memberIds.filter((id) => id !== directory.id).map((id) => this.peers.get(id))
    const tasks = [
      ...(member ? [() => member.execute(command)] : []),
      ...others.map((peer) => () => peer.ask('poolCommand', { name, command })),
    ]
    if (tasks.length === 0) {
      throw new GatewayError(
        'unreachable',
        `No gateway is running ${name}. Start one that has it in its configuration.`,
      )
    }
    const results: PromiseSettledResult<unknown>[] = []
    if (command.action !== 'restart') results.push(...(await Promise.allSettled(tasks.map((task) => task()))))
    else for (const task of tasks) results.push(...(await Promise.allSettled([task()])))
    for (const result of results) if (result.status === 'rejected') throw result.reason
  }
}
