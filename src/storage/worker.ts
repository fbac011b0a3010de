// The thread that has the database. SQLite's calls block, and a sync can take many milliseconds.
import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import Sqlite from 'libsql'
import { errnoOf, messageOf } from '../core/errors.js'
import { FORMAT, TABLES } from './format.js'
import type { Job, Outcome, Statement } from './statements.js'

const port = parentPort as MessagePort
const prepared = new Map<string, Sqlite.Statement>()
let sqlite: Sqlite.Database

answer(() => open(workerData))
port.on('message', (job: Job) =>
  answer(() => {
    if ('read' in job) return prepare(job.read[0]).all(job.read.slice(1))
    return 'write' in job ? write(job.write) : void sqlite.close()
  }),
)

function open(file: string): undefined {
  sqlite = new Sqlite(file)
  sqlite.exec('PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL')
  sqlite.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL')
  const [{ user_version: format }] = sqlite.prepare('PRAGMA user_version').all([]) as [{ user_version: number }]
  if (format === 0) sqlite.exec(`BEGIN; ${TABLES}; PRAGMA user_version = ${FORMAT}; COMMIT`)
}

function write(statements: Statement[]): undefined {
  sqlite.exec('BEGIN IMMEDIATE')
  try {
    for (const [sql, ...parameters] of statements) prepare(sql).run(parameters)
    sqlite.exec('COMMIT')
  } catch (error) {
    // After some errors SQLite has rolled back by itself.
    if (sqlite.inTransaction) sqlite.exec('ROLLBACK')
    throw error
  }
}

function prepare(sql: string): Sqlite.Statement {
  const statement = prepared.get(sql) ?? sqlite.prepare(sql)
  prepared.set(sql, statement)
  return statement
}

function answer(work: () => unknown[] | undefined): void {
  let outcome: Outcome
  try {
    outcome = { rows: work() }
  } catch (error) {
    outcome = { error: { code: errnoOf(error) ?? '', message: messageOf(error) } }
  }
  port.postMessage(outcome)
}
