import { type Deferred, deferred } from '../util/deferred.js'

/** Those who wait for one transaction. They share a promise, which is made only if someone asks. */
export class SyncWaiters {
  private synced: Deferred<void> | undefined

  wait(): Promise<void> {
    this.synced ??= deferred()
    return this.synced.promise
  }

  settle(error?: Error): void {
    if (error) this.synced?.reject(error)
    else this.synced?.resolve()
  }
}
