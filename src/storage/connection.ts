import Sqlite from 'libsql'
import type { Statement, Value } from './statements.js'

/** SQLite's blocking calls, for the worker thread. */
export class Connection {
  private readonly sqlite: Sqlite.Database
  private readonly prepared = new Map<string, Sqlite.Statement>()

  constructor(readonly file: string) {
    this.sqlite = new Sqlite(file)
  }

  exec(sql: string): void {
    this.sqlite.exec(sql)
  }

  all<Row>(sql: string, ...parameters: Value[]): Row[] {
    return this.using(sql, (statement) => statement.all(parameters) as Row[])
  }

  /** The first column of its first row. */
  pragma<Result = number>(name: string): Result {
    return Object.values(this.all<object>(`PRAGMA ${name}`)[0] ?? {})[0]
  }

  /** Gives how many rows the last statement changed. */
  transaction(statements: Statement[]): number {
    let changes = 0
    this.exec('BEGIN IMMEDIATE')
    try {
      for (const [sql, ...parameters] of statements) changes = this.using(sql, (one) => one.run(parameters).changes)
      this.exec('COMMIT')
    } catch (error) {
      // After some errors SQLite has rolled back by itself.
      if (this.sqlite.inTransaction) this.exec('ROLLBACK')
      throw error
    }
    return changes
  }

  close(): void {
    this.sqlite.close()
  }

  private using<Result>(sql: string, work: (statement: Sqlite.Statement) => Result): Result {
    const statement = this.prepared.get(sql) ?? this.sqlite.prepare(sql)
    this.prepared.set(sql, statement)
    return work(statement)
  }
}
