import type { DeadMessages, Letter } from '../input/dead-letters.js'
import type { Change, Database, Saver } from './database.js'
import { blobValue, keyOfValue, keyValue } from './message-rows.js'
import type { Statement } from './statements.js'

type Row = Omit<Letter, 'key' | 'bytes'> & { key: ArrayBuffer | null; bytes: ArrayBuffer }

export async function readDeadLetters(database: Database, process: string): Promise<Letter[]> {
  const sql = 'SELECT id, time, reason, attempts, key, bytes FROM dead_letters WHERE process = ? ORDER BY id'
  const rows = await database.read<Row>(sql, process)
  return rows.map((row) => ({ ...row, key: keyOfValue(row.key), bytes: Buffer.from(row.bytes) }))
}

/** Keeps the disk's copy of a process's dead letters up to date. */
export class StoredDeadLetters implements Saver {
  /** By id: the letter, or undefined for one that has gone. */
  private changes = new Map<number, Letter | undefined>()

  constructor(
    private readonly process: string,
    letters: DeadMessages,
    saved: Letter[],
    changed: () => void,
  ) {
    letters.restore(saved)
    letters.onChange = (id, letter) => {
      this.changes.set(id, letter)
      changed()
    }
  }

  collect(): Change {
    const { changes, process } = this
    this.changes = new Map()
    const statements = [...changes].map(([id, letter]): Statement => {
      if (!letter) return ['DELETE FROM dead_letters WHERE process = ? AND id = ?', process, id]
      const { time, reason, attempts, key, bytes } = letter
      const sql = `INSERT OR REPLACE INTO dead_letters (process, id, time, reason, attempts, key, bytes)
        VALUES (?, ?, ?, ?, ?, ?, ?)`
      return [sql, process, id, time, reason, attempts, keyValue(key), blobValue(bytes)]
    })
    const done = (isSaved: boolean): void => {
      if (!isSaved) this.changes = new Map([...changes, ...this.changes])
    }
    return { statements, done }
  }
}
