/** What passes between the event loop and the thread that has the database. */

export type Value = string | number | Uint8Array | null
export type Statement = [sql: string, ...parameters: Value[]]

export type Job =
  | { write: Statement[]; mayUseReserve: boolean }
  | { read: Statement }
  /** Sets room aside for a full disk. */
  | { reserve: true }
  /** Makes what room it can, and fails unless new data can be taken again. */
  | { recover: true }
  /** Gives back a little free space. */
  | { shrink: true }
  | { close: true }

export interface WorkerData {
  dir: string
  /** An earlier thread of this gateway has made and checked the database. */
  isChecked: boolean
  exitFlags: Int32Array
}

/** `code` is SQLite's or the system's. */
export interface Failure {
  code: string
  message: string
}

/** One for each job, in order. The first job opens the database. */
export type Outcome = { rows?: unknown[]; hasMore?: boolean; error?: Failure }

const givenAway = new WeakSet<Uint8Array>()

/** For a blob with a buffer of its own, which nothing will read again: it moves to the thread and is not copied. */
export function giveAway(blob: Uint8Array): Uint8Array {
  givenAway.add(blob)
  return blob
}

export function buffersToMove(job: Job): ArrayBuffer[] {
  const blobs = 'write' in job ? job.write.flat().filter((value) => givenAway.has(value as Uint8Array)) : []
  return blobs.map((blob) => (blob as Uint8Array).buffer as ArrayBuffer)
}
