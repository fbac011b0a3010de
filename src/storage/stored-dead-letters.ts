import type { DeadMessages, Letter } from '../input/dead-letters.js'
import { ChangedRows } from './changed-rows.js'
import type { Database, Saver } from './database.js'
import { blobValue, keyOfValue, keyValue } from './message-rows.js'

type Row = Omit<Letter, 'key' | 'bytes'> & { key: ArrayBuffer | null; bytes: ArrayBuffer }

export async function readDeadLetters(database: Database, process: string): Promise<Letter[]> {
  const sql = 'SELECT id, time, reason, attempts, key, bytes FROM dead_letters WHERE process = ? ORDER BY id'
  const rows = await database.read<Row>(sql, process)
  return rows.map((row) => ({ ...row, key: keyOfValue(row.key), bytes: Buffer.from(row.bytes) }))
}

/** Keeps the disk's copy of a process's dead letters up to date. */
export function storeDeadLetters(process: string, letters: DeadMessages, saved: Letter[], changed: () => void): Saver {
  const rows = new ChangedRows<Letter>((id, letter) => {
    if (!letter) return ['DELETE FROM dead_letters WHERE process = ? AND id = ?', process, id]
    const { time, reason, attempts, key, bytes } = letter
    const sql = `INSERT OR REPLACE INTO dead_letters (process, id, time, reason, attempts, key, bytes)
      VALUES (?, ?, ?, ?, ?, ?, ?)`
    return [sql, process, id, time, reason, attempts, keyValue(key), blobValue(bytes)]
  })
  letters.restore(saved)
  letters.onChange = (id, letter) => {
    rows.set(id, letter)
    changed()
  }
  return rows
}
