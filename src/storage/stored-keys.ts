import type { IdempotencyKeys, KeyRecord, KeyStore } from '../input/idempotency.js'
import { ChangedRows } from './changed-rows.js'
import type { Change, Database, Saver } from './database.js'
import { blobValue } from './message-rows.js'
import type { Statement } from './statements.js'
import { SyncWaiters } from './sync-waiters.js'

type Row = Omit<KeyRecord, 'id' | 'outcome'> & { id: ArrayBuffer; outcome: string; reply: ArrayBuffer | null }

export async function readKeys(database: Database, process: string): Promise<KeyRecord[]> {
  const sql =
    'SELECT number, id, digest, expires, outcome, reply FROM idempotency_keys WHERE process = ? ORDER BY expires'
  return (await database.read<Row>(sql, process)).map(({ number, id, digest, expires, outcome: text, reply }) => {
    const outcome = JSON.parse(text)
    if (outcome.type === 'reply') outcome.latin1 = reply && Buffer.from(reply).toString('latin1')
    return { number, id: Buffer.from(id).toString(), digest, expires, outcome }
  })
}

/** Keeps the disk's copy of the idempotency keys of a process, or of all addresses, up to date. */
export class StoredKeys implements KeyStore, Saver {
  private readonly changes = new ChangedRows<KeyRecord>((number, record) =>
    record
      ? insertKey(this.process, record)
      : ['DELETE FROM idempotency_keys WHERE process = ? AND number = ?', this.process, number],
  )
  private next = new SyncWaiters()
  private current: SyncWaiters | undefined

  /** `changed` has it collected. Without that, it asks the database by itself. */
  constructor(
    private readonly database: Database,
    private readonly process: string,
    keys: IdempotencyKeys,
    saved: KeyRecord[],
    private readonly changed: () => void = () => database.save(this),
  ) {
    keys.restore(this, saved)
  }

  put(record: KeyRecord): void {
    this.changes.set(record.number, record)
    this.changed()
  }

  delete({ number }: KeyRecord): void {
    this.changes.set(number, undefined)
    this.changed()
  }

  check(): void {
    if (this.database.fault) throw this.database.refusal
  }

  async saved(): Promise<void> {
    this.check()
    await (this.changes.size > 0 ? this.next : this.current)?.wait()
  }

  collect(): Change {
    const waiters = this.next
    const rows = this.changes.collect()
    this.current = waiters
    this.next = new SyncWaiters()
    const done = (isSaved: boolean): void => {
      rows.done(isSaved)
      this.current = undefined
      waiters.settle(isSaved ? undefined : this.database.refusal)
    }
    return { statements: rows.statements, done }
  }
}

function insertKey(process: string, { number, id, digest, expires, outcome }: KeyRecord): Statement {
  const sql = `INSERT OR REPLACE INTO idempotency_keys (process, number, id, digest, expires, outcome, reply)
    VALUES (?, ?, ?, ?, ?, ?, ?)`
  const text = JSON.stringify(outcome.type === 'reply' ? { type: 'reply' } : outcome)
  const latin1 = outcome.type === 'reply' ? outcome.latin1 : null
  const reply = latin1 === null ? null : blobValue(Buffer.from(latin1, 'latin1'))
  return [sql, process, number, blobValue(Buffer.from(id)), digest, expires, text, reply]
}
