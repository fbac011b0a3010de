const WINDOW_MS = 1000

/** Lets a number of log lines through each second, and reports how many it held back. */
export class Throttle {
  private passed = 0
  private heldBack = 0
  private timer: NodeJS.Timeout | undefined

  constructor(
    private readonly perSecond: number,
    private readonly report: (heldBack: number) => void,
  ) {}

  /** How many of `count` may pass now. */
  admit(count: number): number {
    this.timer ??= setTimeout(() => this.closeWindow(), WINDOW_MS).unref()
    const admitted = Math.min(count, this.perSecond - this.passed)
    this.passed += admitted
    this.heldBack += count - admitted
    return admitted
  }

  closeWindow(): void {
    clearTimeout(this.timer)
    if (this.heldBack > 0) this.report(this.heldBack)
    this.timer = undefined
    this.passed = 0
    this.heldBack = 0
  }
}
