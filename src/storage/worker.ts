// The thread that has the database. SQLite's calls block, and a sync can take many milliseconds.
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import { Connection } from './connection.js'
import { ExitGuard } from './exit-guard.js'
import { damage, diskFull, failureOf, isFull } from './failures.js'
import { DATABASE_FILE, FORMAT } from './format.js'
import { openChecked } from './opening.js'
import { checkpoint, Space } from './space.js'
import type { Job, Outcome, Statement, WorkerData } from './statements.js'

/** How long a write waits for another program that is writing to the database. */
const BUSY_MS = 20

interface Opened {
  connection: Connection
  space: Space
  inode: number
}

const port = parentPort as MessagePort
const { dir, isChecked, exitFlags } = workerData as WorkerData
const file = join(dir, DATABASE_FILE)
const guard = new ExitGuard(exitFlags)
let opened: Opened | undefined

port.on('message', (job: Job) => guard.unlessExiting(() => port.postMessage(attempt(job))))

function attempt(job: Job): Outcome {
  try {
    opened ??= open()
    return perform(job, opened)
  } catch (error) {
    return { error: failureOf(error) }
  }
}

function open(): Opened {
  const space = new Space(dir)
  if (isChecked) checkPresent()
  const connection = isChecked ? new Connection(file) : openChecked(file)
  connection.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; ${space.walPragmas}`)
  connection.exec(`PRAGMA busy_timeout = ${BUSY_MS}`)
  return { connection, space, inode: statSync(file).ino }
}

function perform(job: Job, { connection, space, inode }: Opened): Outcome {
  if ('read' in job) return { rows: connection.select(...job.read) }
  checkPresent(inode)
  try {
    if ('shrink' in job) return { hasMore: space.shrink(connection) }
    if ('write' in job) {
      const bytes = blobBytes(job.write)
      if (bytes > 0 && !job.mayUseReserve && space.isReserveInUse) throw diskFull()
      if (bytes > 0 || !job.mayUseReserve) space.admit(connection, bytes)
      connection.transaction(job.write)
    } else if ('reserve' in job) {
      space.restoreReserve(connection)
    } else if ('recover' in job) {
      space.reclaim(connection)
      space.restoreReserve(connection)
      // A write that changes nothing, to see that one gets through.
      connection.transaction([[`PRAGMA user_version = ${FORMAT}`]])
    } else {
      checkpoint(connection)
      connection.close()
    }
    return {}
  } catch (error) {
    if (isFull(failureOf(error))) space.releaseReserve()
    throw error
  }
}

/** SQLite would go on writing to a file that has lost its name. */
function checkPresent(inode?: number): void {
  const now = statSync(file, { throwIfNoEntry: false })?.ino
  if (now === undefined || now !== (inode ?? now)) throw damage(`${DATABASE_FILE} was deleted or replaced while in use`)
}

function blobBytes(statements: Statement[]): number {
  let bytes = 0
  for (const statement of statements)
    for (const value of statement) if (value instanceof Uint8Array) bytes += value.length
  return bytes
}
