import { crc32 } from 'node:zlib'
import { type Handling, InputBatch } from '../input/batch.js'
import { LF } from '../lines/codec.js'
import { finishedLines, type Messages, oneMessage } from '../lines/messages.js'
import { ownCopy } from '../util/bytes.js'
import type { Database } from './database.js'
import type { Statement, Value } from './statements.js'

/** Bodies are joined into one row up to this size. */
const ROW_BYTES = 64 * 1024
/** One reading ends at whichever of these comes first. */
const READ = { rows: 2000, bytes: 1024 * 1024 }

interface Row {
  first: number
  count: number
  time: number
  key: ArrayBuffer | null
  crc: number
  bytes: ArrayBuffer
}

/** Joins neighbours that nothing tells apart, so that senders who share a sync share a row. */
export function joinBatches(batches: InputBatch[], areLines: boolean): InputBatch[] {
  const isJoinable = (batch: InputBatch): boolean =>
    areLines && !batch.isTransient && !batch.handling.receipt && batch.bytes.at(-1) === LF
  const groups: InputBatch[][] = []
  let bytes = 0
  for (const batch of batches) {
    const group = groups.at(-1)
    const first = group?.[0]
    bytes += batch.bytes.length
    if (first && bytes <= ROW_BYTES && first.handling.key === batch.handling.key && [first, batch].every(isJoinable)) {
      group.push(batch)
    } else {
      groups.push([batch])
      bytes = batch.bytes.length
    }
  }
  return groups.map((group) => {
    const first = group[0] as InputBatch
    if (group.length === 1) return first
    const joined = new InputBatch(finishedLines(ownCopy(group.map((batch) => batch.bytes))), first.handling)
    joined.acceptedAt = first.acceptedAt
    return joined
  })
}

export function insertRow(process: string, { number, ends, acceptedAt, handling, bytes }: InputBatch): Statement {
  const sql =
    'INSERT OR REPLACE INTO messages (process, first, count, time, key, crc, bytes) VALUES (?, ?, ?, ?, ?, ?, ?)'
  return [
    sql,
    process,
    number as number,
    ends.length,
    acceptedAt,
    keyValue(handling.key),
    crc32(bytes),
    blobValue(bytes),
  ]
}

/** Deletes the rows that lie wholly within these numbers. */
export function deleteRows(process: string, from: number, before: number): Statement {
  const sql = 'DELETE FROM messages WHERE process = ? AND first >= ? AND first < ? AND first + count <= ?'
  return [sql, process, from, before, before]
}

/** The row that holds message `from`, and some of those after it that begin before `before`. There may be gaps. */
export async function readRows(
  database: Database,
  process: string,
  from: number,
  before: number,
): Promise<InputBatch[]> {
  // The sizes come first, since `length` does not load a blob.
  const sizes = await database.read<{ first: number; size: number }>(
    `SELECT first, length(bytes) AS size FROM messages WHERE process = ?1 AND first < ?3
       AND first >= (SELECT max(first) FROM messages WHERE process = ?1 AND first <= ?2) ORDER BY first LIMIT ?4`,
    process,
    from,
    before,
    READ.rows,
  )
  let total = 0
  const last = sizes.find(({ size }) => {
    total += size
    return total >= READ.bytes
  })
  const rows = await database.read<Row>(
    'SELECT first, count, time, key, crc, bytes FROM messages WHERE process = ? AND first BETWEEN ? AND ? ORDER BY first',
    process,
    sizes[0]?.first ?? from,
    (last ?? sizes.at(-1))?.first ?? from,
  )
  // Those before a damaged row are still handled.
  const damaged = rows.findIndex((row, index) => index > 0 && !isIntact(row))
  const batches = (damaged < 0 ? rows : rows.slice(0, damaged)).map((row) => batchOf(row, process))
  const [first] = batches
  if (!first || (first.number as number) + first.to <= from) throw new Error(`message ${from} of ${process} is missing`)
  return batches
}

/** The stored messages from `from` and before `to`, as a batch that shares the row's bytes. */
export function partOf(row: InputBatch, from: number, to: number): InputBatch {
  const part = new InputBatch(row, row.handling)
  const number = row.number as number
  Object.assign(part, { number, acceptedAt: row.acceptedAt, from: from - number, to: Math.min(row.to, to - number) })
  part.rewind()
  return part
}

/** The binding cuts text at a NUL, so keys are blobs. */
export function keyValue(key: string | undefined): Value {
  return key === undefined ? null : blobValue(Buffer.from(key))
}

export function keyOfValue(value: ArrayBuffer | null): string | undefined {
  return value ? Buffer.from(value).toString() : undefined
}

/** A thread is sent the whole of the memory behind a slice. */
export function blobValue(bytes: Buffer): Uint8Array {
  return bytes.length === bytes.buffer.byteLength ? bytes : ownCopy([bytes])
}

function isIntact({ crc, bytes }: Row): boolean {
  return crc === crc32(new Uint8Array(bytes))
}

function batchOf(row: Row, process: string): InputBatch {
  const bytes = Buffer.from(row.bytes)
  const messages: Messages = row.count === 1 || bytes.at(-1) !== LF ? oneMessage(bytes) : finishedLines(bytes)
  if (messages.ends.length !== row.count || !isIntact(row))
    throw new Error(`message ${row.first} of ${process} is damaged`)
  const key = keyOfValue(row.key)
  const handling: Handling | undefined = key === undefined ? undefined : { key }
  return Object.assign(new InputBatch(messages, handling), { number: row.first, acceptedAt: row.time })
}
