import type { Change } from './database.js'
import type { Statement } from './statements.js'

/** The rows of one table that differ from the disk's, by number. Undefined stands for one that has gone. */
export class ChangedRows<Row> {
  private rows = new Map<number, Row | undefined>()

  constructor(private readonly statementFor: (number: number, row: Row | undefined) => Statement) {}

  get size(): number {
    return this.rows.size
  }

  set(number: number, row: Row | undefined): void {
    this.rows.set(number, row)
  }

  /** If the transaction fails they count as changed again, and a newer change to one of them wins. */
  collect(): Change {
    const { rows } = this
    this.rows = new Map()
    return {
      statements: [...rows].map(([number, row]) => this.statementFor(number, row)),
      done: (isSaved) => {
        if (!isSaved) this.rows = new Map([...rows, ...this.rows])
      },
    }
  }
}
