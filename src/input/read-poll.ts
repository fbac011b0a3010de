/** No event says that a pipe was read, so it is asked at doubling intervals, in milliseconds. */
const INTERVALS = { awaited: { first: 1, longest: 50 }, idle: { first: 8, longest: 1000 } }

export interface PolledPipe {
  readonly pipeBytes: number
  readonly isAwaited: boolean
  settle(): void
  /** Nothing has been read since the last look. */
  stalled(): void
}

/** Looks at a pipe for as long as it holds something. */
export class ReadPoll {
  private timer: NodeJS.Timeout | undefined
  private delay = 0

  constructor(private readonly pipe: PolledPipe) {}

  start(afresh = true): void {
    const { pipe } = this
    if (pipe.pipeBytes === 0) return
    const { first, longest } = pipe.isAwaited ? INTERVALS.awaited : INTERVALS.idle
    const delay = afresh ? first : Math.min(this.delay * 2, longest)
    if (this.timer && this.delay <= delay) return
    clearTimeout(this.timer)
    this.delay = delay
    this.timer = setTimeout(() => {
      const before = pipe.pipeBytes
      this.timer = undefined
      pipe.settle()
      if (pipe.pipeBytes === before) pipe.stalled()
      this.start(pipe.pipeBytes < before)
    }, delay).unref()
  }

  stop(): void {
    clearTimeout(this.timer)
  }
}
