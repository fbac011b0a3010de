import { isDeepStrictEqual } from 'node:util'
import type { Child } from '../child/child.js'
import type { ProcessConfig } from '../config/schema.js'
import { GatewayError } from '../core/errors.js'
import type { ProcessState, ReplicaStatus, StopCause } from '../core/wire.js'
import { Serial } from '../util/serial.js'
import { Autoscaler } from './autoscaler.js'
import { comesUpAgain, finishWork, type Runner, type RunnerHost } from './runner.js'

type Bounds = NonNullable<ProcessConfig['replicas']>

const STATES: ProcessState[] = ['running', 'starting', 'backoff', 'stopping', 'failed', 'exited']

/** The state of a process whose replicas have these. */
export function leadingState(states: string[]): ProcessState {
  return STATES.find((state) => states.includes(state)) ?? 'stopped'
}

/** Several children behind one name. Each is supervised by itself; this decides how many there are. */
export class Replicas implements Runner {
  bounds: Bounds
  isActive: boolean
  /** By number. One that is leaving keeps its number until it has stopped. */
  private readonly members = new Map<number, Child>()
  private readonly leaving = new Map<Child, Promise<void>>()
  private readonly autoscaler = new Autoscaler(this)
  private lastExit: Child['lastExit'] = null
  private runs = 0
  private readonly rollouts = new Serial()
  /** Grows with each stop, which ends the rollouts that were asked for before it. */
  private stops = 0

  constructor(
    private readonly host: RunnerHost,
    due: boolean,
  ) {
    this.bounds = host.config.replicas as Bounds
    this.isActive = due
    while (this.members.size < this.bounds.min) this.add().due = due
    if (due) this.autoscaler.follow(host.stdio.stdin)
  }

  /** Those that are not leaving, by number. */
  get staying(): Child[] {
    return this.all.filter((child) => !this.leaving.has(child))
  }

  get life(): Runner['life'] {
    const { all, lastExit, runs: run } = this
    const known = leadingState(all.map(({ state }) => state))
    const state = this.isActive && (known === 'failed' || known === 'exited') && this.hasFuture ? 'stopped' : known
    const starts = all.flatMap((child) => child.run?.startedAt ?? [])
    const startedAt = starts.length > 0 ? new Date(Math.min(...starts)).toISOString() : null
    return { state, pid: null, run, lastExit, startedAt }
  }

  get statuses(): ReplicaStatus[] {
    return this.all.map(({ replica = 0, state, run, runNumber }) => {
      return { replica, state, pid: run?.pid ?? null, restarts: Math.max(0, runNumber - 1) }
    })
  }

  get due(): boolean {
    return this.all.some(({ due }) => due) && !this.all.some(({ state }) => state === 'running')
  }

  get isAccepting(): boolean {
    return this.isActive
  }

  /** Messages that wait now will find a child. */
  private get hasFuture(): boolean {
    const { staying } = this
    return staying.some(({ run, due }) => run || due) || (this.isActive && staying.length === 0)
  }

  private get all(): Child[] {
    return [...this.members].sort(([a], [b]) => a - b).map(([, child]) => child)
  }

  async start(explicit: boolean): Promise<void> {
    this.isActive = true
    this.autoscaler.follow(this.host.stdio.stdin)
    while (this.staying.length < this.bounds.min) this.add()
    // All are due before any starts, so that one that fails at once does not look like the end of the process.
    for (const child of this.staying) child.due ||= !child.run
    await Promise.all(this.staying.map((child) => child.start(explicit)))
  }

  async stop(holdInput = false): Promise<void> {
    this.isActive = holdInput
    this.stops++
    this.autoscaler.stop()
    await Promise.all(this.all.map((child) => child.stop(holdInput && !this.leaving.has(child))))
    await Promise.all([...this.leaving.values(), ...this.staying.slice(this.bounds.min).map((one) => this.remove(one))])
    this.endIfOver()
  }

  restart(cause?: StopCause): Promise<void> {
    return this.isActive ? this.replaceAll(this.staying, cause) : this.start(true)
  }

  /** Takes the host's new configuration. With `isChanged`, more than the number of replicas is new. */
  async reconfigure(previous: Bounds, isChanged: boolean): Promise<void> {
    const { config } = this.host
    const before = this.staying
    for (const child of this.all) child.config = config
    if (!isDeepStrictEqual(config.replicas, previous)) this.bounds = config.replicas as Bounds
    if (this.isActive) this.autoscaler.follow(this.host.stdio.stdin)
    const resizing = this.resize(Math.min(Math.max(before.length, this.bounds.min), this.bounds.max))
    await Promise.all([resizing, isChanged && this.replaceAll(before)])
  }

  /** A fixed number is replaced. In a range, the number goes on following the work. */
  async scale(count: number): Promise<void> {
    const { replicas, maxInstances } = this.host.config
    const { min, max } = replicas as Bounds
    const [least, most] = min < max ? [min, max] : [0, maxInstances]
    if (!Number.isInteger(count) || count < least || count > most) {
      const remedy = min < max ? 'change its replicas in the configuration' : 'raise maxInstances'
      const name = this.host.stdio.name
      throw new GatewayError(
        'bad_request',
        `${name} can have ${least} to ${most} replicas. Give such a number, or ${remedy}.`,
      )
    }
    if (min === max) this.bounds = { ...this.bounds, min: count, max: count }
    await this.resize(count)
  }

  async resize(count: number): Promise<void> {
    const { staying } = this
    const added = Array.from({ length: count - staying.length }, () => this.add())
    for (const child of added) child.due = this.isActive
    // Those that have come to an end go first, and then the highest numbers.
    const surplus = staying.toSorted((a, b) => Number(b.isActive) - Number(a.isActive)).slice(count)
    const starts = this.isActive ? added.map((child) => child.start(false)) : []
    await Promise.all([...starts, ...surplus.map((child) => this.remove(child))])
  }

  /** It first finishes what it holds. */
  remove(child: Child): Promise<void> {
    const leave = async (): Promise<void> => {
      await finishWork(child)
      if (child.run) child.run.input.lastOrder = 0
      await this.host.children.remove(child)
      this.members.delete(child.replica as number)
      this.leaving.delete(child)
      this.host.childOptions.stateChanged('stopped')
      this.host.stdio.stdin.scheduler.schedule()
    }
    if (!this.leaving.has(child)) this.leaving.set(child, leave())
    return this.leaving.get(child) as Promise<void>
  }

  private add(): Child {
    const { config, children, childOptions } = this.host
    let replica = 0
    while (this.members.has(replica)) replica++
    const child: Child = children.add(config, {
      ...childOptions,
      replica,
      variables: { LINEGATE_REPLICA: String(replica) },
      stateChanged: (state) => this.changed(child, state),
      idle: () => this.endIfOver(),
    })
    this.members.set(replica, child)
    return child
  }

  private changed(child: Child, state: ProcessState): void {
    if (state === 'starting') this.runs++
    if (!child.run) this.lastExit = child.lastExit ?? this.lastExit
    // In a range, one that leaves cleanly makes room for another. If it ignored waiting work, so would the next, without end.
    const mayBeReplaced = state === 'exited' && (child.lastExit?.read || !this.host.stdio.stdin.queue.next)
    if (mayBeReplaced && this.staying.length > this.bounds.min) void this.remove(child)
    this.host.childOptions.stateChanged(state)
  }

  private endIfOver(): void {
    if (this.hasFuture) return
    this.isActive = false
    this.autoscaler.stop()
    if (!this.all.some(({ run }) => run)) this.host.childOptions.idle()
  }

  /** One at a time. A replacement that does not come up ends the rollout, so that the others go on working. */
  private replaceAll(children: Child[], cause?: StopCause): Promise<void> {
    const { stops } = this
    const isCalledOff = (child: Child): boolean => stops !== this.stops || !this.staying.includes(child)
    return this.rollouts.run(async () => {
      for (const child of children) {
        if (!isCalledOff(child)) await finishWork(child)
        if (isCalledOff(child)) continue
        if ((await comesUpAgain(child, cause)) || isCalledOff(child)) continue
        const { name: process, logger } = this.host.stdio
        const outcome = 'so the others were left running as they were; mend the cause and restart the process'
        return logger.error({ process, replica: child.replica }, `a new replica did not come up, ${outcome}`)
      }
    })
  }
}
