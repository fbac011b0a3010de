/**
 * Says when pending messages are written. All that arrives in one turn of the event loop leaves in one write, unless
 * the child and a sender are taking turns: nothing would join that sender's message, so it need not wait.
 */
export class WriteScheduler {
  private isScheduled = false
  private sinceOutput = 0
  private areTakingTurns = false

  constructor(private readonly write: () => void) {}

  schedule(): void {
    if (this.isScheduled) return
    this.isScheduled = true
    setImmediate(this.run)
  }

  messageCame(): void {
    if (++this.sinceOutput === 1 && this.areTakingTurns && !this.isScheduled) {
      this.isScheduled = true
      process.nextTick(this.run)
    } else {
      this.schedule()
    }
  }

  outputCame(): void {
    if (this.sinceOutput > 0) this.areTakingTurns = this.sinceOutput === 1
    this.sinceOutput = 0
  }

  private readonly run = (): void => {
    this.isScheduled = false
    this.write()
  }
}
