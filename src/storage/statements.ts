/** What passes between the event loop and the thread that has the database. */

export type Value = string | number | Uint8Array | null
export type Statement = [sql: string, ...parameters: Value[]]

export type Job = { write: Statement[] } | { read: Statement } | { close: true }

/** One for the opening, and then one for each job, in order. */
export type Outcome = { rows?: unknown[]; error?: { code: string; message: string } }
