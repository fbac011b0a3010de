const IS_AT_WORK = 0
const IS_EXITING = 1
/** For a thread that has died at its work. */
const LONGEST_WAIT_MS = 10_000

/**
 * `process.exit` ends every thread wherever it is, and the binding aborts the whole process if that is in a read.
 * So an exit waits for the job under way, and no other begins. Both threads have one of these, on the same memory.
 */
export class ExitGuard {
  constructor(readonly flags: Int32Array = new Int32Array(new SharedArrayBuffer(8))) {}

  /** On the storage thread. */
  unlessExiting(work: () => void): void {
    Atomics.store(this.flags, IS_AT_WORK, 1)
    try {
      if (Atomics.load(this.flags, IS_EXITING) === 0) work()
    } finally {
      Atomics.store(this.flags, IS_AT_WORK, 0)
      Atomics.notify(this.flags, IS_AT_WORK)
    }
  }

  /** On the main thread. */
  readonly beforeExit = (): void => {
    Atomics.store(this.flags, IS_EXITING, 1)
    Atomics.wait(this.flags, IS_AT_WORK, 1, LONGEST_WAIT_MS)
  }
}
