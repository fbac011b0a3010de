import { isUtf8 } from 'node:buffer'
import Sqlite from 'libsql'
import { damage } from './failures.js'
import type { Statement, Value } from './statements.js'

/** SQLite's blocking calls, for the worker thread. */
export class Connection {
  private readonly sqlite: Sqlite.Database
  private readonly prepared = new Map<string, Sqlite.Statement>()
  private readonly selects = new Map<string, Sqlite.Statement>()

  constructor(file: string) {
    this.sqlite = new Sqlite(file)
  }

  exec(sql: string): void {
    this.sqlite.exec(sql)
  }

  /** The binding aborts the whole process on text that is not UTF-8, which damage can leave. So text crosses as hex. */
  select<Row>(sql: string, ...parameters: Value[]): Row[] {
    const statement = this.selects.get(sql) ?? this.sqlite.prepare(this.withTextAsHex(sql))
    this.selects.set(sql, statement)
    const rows = statement.all(parameters) as Record<string, unknown>[]
    for (const row of rows) {
      for (const [name, value] of Object.entries(row)) if (typeof value === 'string') row[name] = textOf(value)
    }
    return rows as Row[]
  }

  /** Runs it to its end, and gives the first column of its first row. */
  pragma(name: string): number {
    return Object.values(this.prepare(`PRAGMA ${name}`).all([])[0] ?? {})[0] as number
  }

  /** Gives how many rows the last statement changed. */
  transaction(statements: Statement[]): number {
    let changes = 0
    this.exec('BEGIN IMMEDIATE')
    try {
      for (const [sql, ...parameters] of statements) changes = this.prepare(sql).run(parameters).changes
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

  private prepare(sql: string): Sqlite.Statement {
    const statement = this.prepared.get(sql) ?? this.sqlite.prepare(sql)
    this.prepared.set(sql, statement)
    return statement
  }

  private withTextAsHex(sql: string): string {
    const names = this.sqlite
      .prepare(sql)
      .columns()
      .map(({ name }) => `"${name}"`)
    const columns = names.map((name) => `iif(typeof(${name}) = 'text', hex(${name}), ${name}) AS ${name}`)
    return `SELECT ${columns.join(', ')} FROM (${sql})`
  }
}

function textOf(hex: string): string {
  const bytes = Buffer.from(hex, 'hex')
  if (!isUtf8(bytes)) throw damage('a row has text that is not UTF-8')
  return bytes.toString()
}
