import type { Child } from '../child/child.js'
import type { ProcessConfig } from '../config/schema.js'
import type { Stdin } from '../input/stdin.js'

export interface Scalable {
  readonly bounds: NonNullable<ProcessConfig['replicas']>
  readonly staying: Child[]
  resize(count: number): Promise<void>
  remove(child: Child): Promise<void>
}

/** For a range of replicas: adds one while work waits and none is free, and stops one that has been idle. */
export class Autoscaler {
  private stdin: Stdin | undefined
  private timer: NodeJS.Timeout | undefined
  private readonly busyAt = new WeakMap<Child, number>()

  constructor(private readonly replicas: Scalable) {}

  follow(stdin: Stdin): void {
    this.stop()
    const { min, max, idle } = this.replicas.bounds
    if (min === max) return
    this.stdin = stdin
    stdin.onBacklog = (waiting) => this.grow(waiting)
    stdin.scheduler.schedule()
    this.timer = setInterval(() => this.shrink(), Math.min(1000, idle / 4)).unref()
  }

  stop(): void {
    clearInterval(this.timer)
    if (this.stdin) this.stdin.onBacklog = undefined
  }

  /** `waiting` counts the messages that could be taken now. */
  private grow(waiting: (most: number) => number): void {
    const { staying, bounds } = this.replicas
    if (staying.length >= bounds.max) return
    const coming = staying.filter(({ run, due }) => (run ? !run.input.isStarted : due)).length
    const wanted = Math.min(bounds.max, staying.length + waiting(bounds.max) - coming)
    if (wanted > staying.length) void this.replicas.resize(wanted)
  }

  private shrink(): void {
    const now = performance.now()
    for (const child of this.replicas.staying.toReversed()) {
      const { bounds, staying } = this.replicas
      const input = child.run?.input
      if (!input?.isStarted || !input.isFree || this.stdin?.queue.next) this.busyAt.set(child, now)
      const since = Math.max(input?.progressAt ?? now, this.busyAt.get(child) ?? 0)
      if (staying.length <= bounds.min || now - since < bounds.idle) continue
      // Those that have come to an end go first, or they would be all that is left.
      void this.replicas.remove(staying.find(({ isActive }) => !isActive) ?? child)
    }
  }
}
