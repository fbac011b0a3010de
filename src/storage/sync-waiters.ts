/** Those who wait for one transaction. They share a promise, which is made only if someone asks. */
export class SyncWaiters {
  private promise: Promise<void> | undefined
  private end: ((error?: Error) => void) | undefined

  wait(): Promise<void> {
    this.promise ??= new Promise((resolve, reject) => {
      this.end = (error) => (error ? reject(error) : resolve())
    })
    return this.promise
  }

  settle(error?: Error): void {
    this.end?.(error)
  }
}
