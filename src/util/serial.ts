/** Runs tasks one at a time, in order. One that fails holds up no later one. */
export class Serial {
  private last: Promise<unknown> = Promise.resolve()

  run<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.last.then(task)
    this.last = Promise.allSettled([result])
    return result
  }
}
