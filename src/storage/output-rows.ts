import { type Block, decodeBlock, type EncodedBlock } from '../output/blocks.js'
import type { Position, Streams } from '../output/entry.js'
import { STRETCH_BYTES } from '../output/stored-history.js'
import { ownCopy } from '../util/bytes.js'
import type { Database } from './database.js'
import { giveAway, type Statement } from './statements.js'

const MOST_ROWS = 4000

/** A row of the table `logs`. */
export interface LogRow {
  epoch: string
  next: number
  stdout: number
  stderr: number
  reserved: number | null
  written: number
}

export interface BlockRow {
  first: number
  count: number
  stdout: number
  stderr: number
  bytes: ArrayBuffer
}

export async function readLogs(database: Database): Promise<Map<string, LogRow>> {
  const rows = await database.read<LogRow & { process: string }>('SELECT * FROM logs')
  return new Map(rows.map((row) => [row.process, row]))
}

export function writeLog(process: string, { epoch, next, stdout, stderr, reserved, written }: LogRow): Statement {
  const columns = 'process, epoch, next, stdout, stderr, reserved, written'
  const sql = `INSERT OR REPLACE INTO logs (${columns}) VALUES (?, ?, ?, ?, ?, ?, ?)`
  return [sql, process, epoch, next, stdout, stderr, reserved, written]
}

export function insertBlock(process: string, { start, end, chunks }: EncodedBlock, written: number): Statement {
  const sql =
    'INSERT INTO output (process, first, count, stdout, stderr, time, start, bytes) VALUES (?, ?, ?, ?, ?, ?, ?, ?)'
  const { seq, stdoutBefore, stderrBefore } = start
  return [sql, process, seq, end.seq - seq, stdoutBefore, stderrBefore, Date.now(), written, giveAway(ownCopy(chunks))]
}

export function deleteBlocksFrom(process: string, seq: number): Statement {
  return ['DELETE FROM output WHERE process = ? AND first >= ?', process, seq]
}

/** Deletes the blocks before the first one that is within both bounds. */
export function deleteOldBlocks(process: string, leastStart: number, leastTime: number): Statement {
  const sql = `DELETE FROM output WHERE process = ?1 AND first < coalesce(
    (SELECT first FROM output WHERE process = ?1 AND start >= ?2 AND time >= ?3 ORDER BY first LIMIT 1), 1e18)`
  return [sql, process, leastStart, leastTime]
}

/** The block that holds `seq`, or else the first one after it, and those that begin within a stretch or `events` of it. */
export function readBlocks(database: Database, process: string, seq: number, events: number): Promise<BlockRow[]> {
  const sql = `WITH head AS (
      SELECT first, start FROM output WHERE process = ?1 AND first + count > ?2
        AND first >= coalesce((SELECT max(first) FROM output WHERE process = ?1 AND first <= ?2), 0)
      ORDER BY first LIMIT 1
    )
    SELECT first, count, stdout, stderr, bytes FROM output WHERE process = ?1 AND first >= (SELECT first FROM head)
      AND first < coalesce((
        SELECT first FROM output WHERE process = ?1 AND first > (SELECT first FROM head)
          AND (start >= (SELECT start + ?3 FROM head) OR first > (SELECT max(first, ?2) + ?4 FROM head))
        ORDER BY first LIMIT 1
      ), 1e18)
    ORDER BY first LIMIT ${MOST_ROWS}`
  return database.read(sql, process, seq, STRETCH_BYTES, events)
}

/** The first seq of the last block that has at most `lines` lines of these streams before it. */
export async function findBlock(
  database: Database,
  process: string,
  lines: number,
  { stdout, stderr }: Streams,
): Promise<number | undefined> {
  const sql = 'SELECT first FROM output WHERE process = ? AND stdout * ? + stderr * ? <= ? ORDER BY first DESC LIMIT 1'
  return (await database.read<{ first: number }>(sql, process, Number(stdout), Number(stderr), lines))[0]?.first
}

/** Throws at a row that is damaged. */
export function blockOf({ first, count, stdout, stderr, bytes }: BlockRow): Block {
  const start: Position = { seq: first, stdoutBefore: stdout, stderrBefore: stderr }
  const block = decodeBlock(Buffer.from(bytes), start)
  if (block.end.seq !== first + count) throw new Error(`block ${first} does not hold the events that its row says`)
  return block
}
