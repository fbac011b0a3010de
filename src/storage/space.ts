import { randomBytes } from 'node:crypto'
import { rmSync, statfsSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Connection } from './connection.js'
import { diskFull, failureOf, isFull } from './failures.js'
import { DATABASE_FILE, RESERVE_FILE } from './format.js'

const MOST_RESERVE_BYTES = 8 * 1024 * 1024
const PAGE_BYTES = 16384
/** So many pages are given back in one step, which is as long as a sender can be kept waiting by that. */
const SHRINK_PAGES = 64
const SWEEP = { rows: 256, milliseconds: 100 }

/** The rows before each process's oldest pending message. */
const DELETE_HANDLED = `DELETE FROM messages WHERE rowid IN (
  SELECT messages.rowid FROM queues CROSS JOIN messages USING (process)
  WHERE first < coalesce(state ->> '$.spans[0][0]', state ->> '$.released')
    AND first + count <= coalesce(state ->> '$.spans[0][0]', state ->> '$.released') LIMIT ?)`

/**
 * Even a deletion needs room, first in the write-ahead log and then for its checkpoint. So new data is refused a little
 * before the disk is full, and a file holds space in reserve in case something else fills it.
 */
export class Space {
  isReserveInUse = false
  private readonly reserveFile: string
  private readonly reserveBytes: number
  private isShrinking = false

  constructor(private readonly dir: string) {
    const { blocks, bsize } = statfsSync(dir)
    this.reserveFile = join(dir, RESERVE_FILE)
    this.reserveBytes = Math.min(MOST_RESERVE_BYTES, Math.floor((blocks * bsize) / 8) || MOST_RESERVE_BYTES)
    // Opening takes a little room too.
    if (this.freeBytes < this.reserveBytes / 4) this.releaseReserve()
  }

  /** The reserve must be enough for a checkpoint. */
  get walPragmas(): string {
    const pages = Math.ceil(this.reserveBytes / 2 / PAGE_BYTES)
    return `PRAGMA wal_autocheckpoint = ${pages}; PRAGMA journal_size_limit = ${this.reserveBytes}`
  }

  /** Throws unless so many bytes fit the log, and then the database. */
  admit(connection: Connection, bytes: number): void {
    const needed = 2 * bytes + this.reserveBytes / 4
    if (this.roomAfterCheckpoint >= needed) return
    checkpoint(connection)
    if (this.roomAfterCheckpoint < needed) throw diskFull()
  }

  releaseReserve(): void {
    this.isReserveInUse = true
    rmSync(this.reserveFile, { force: true })
  }

  /** Throws unless there is room for the reserve and some more. */
  restoreReserve(connection: Connection): void {
    if (statSync(this.reserveFile, { throwIfNoEntry: false })?.size === this.reserveBytes) return
    this.releaseReserve()
    this.admit(connection, (this.reserveBytes * 5) / 8)
    // Random, since a file system may compress.
    writeFileSync(this.reserveFile, randomBytes(this.reserveBytes), { mode: 0o600 })
    this.isReserveInUse = false
  }

  /** Deletes handled messages and gives their space back, for a short while, in steps that fit the room there is. */
  reclaim(connection: Connection): void {
    const until = performance.now() + SWEEP.milliseconds
    for (let rows = SWEEP.rows, hasMore = true; hasMore && performance.now() < until; ) {
      checkpoint(connection)
      try {
        if (connection.pragma('freelist_count') > 0) vacuum(connection, Math.min(rows, SHRINK_PAGES))
        else hasMore = connection.transaction([[DELETE_HANDLED, rows]]) > 0
      } catch (error) {
        if (rows === 1 || !isFull(failureOf(error))) throw error
        rows /= 4
      }
    }
    checkpoint(connection)
  }

  /** Takes one step, and says whether more are due. A few free pages are left alone, since they are soon used again. */
  shrink(connection: Connection): boolean {
    // Recovery may have left some.
    if (!this.isShrinking && connection.transaction([[DELETE_HANDLED, SWEEP.rows]]) > 0) return true
    const free = connection.pragma('freelist_count')
    if (!this.isShrinking && free < Math.max(SHRINK_PAGES, connection.pragma('page_count') / 4)) return false
    vacuum(connection, SHRINK_PAGES)
    const left = connection.pragma('freelist_count')
    this.isShrinking = left > 0 && left < free
    if (!this.isShrinking) checkpoint(connection)
    return this.isShrinking
  }

  private get freeBytes(): number {
    const { blocks, bavail, bsize } = statfsSync(this.dir)
    // Some file systems give no sizes.
    return blocks === 0 ? Number.POSITIVE_INFINITY : bavail * bsize
  }

  private get roomAfterCheckpoint(): number {
    return this.freeBytes - (statSync(join(this.dir, `${DATABASE_FILE}-wal`), { throwIfNoEntry: false })?.size ?? 0)
  }
}

/** While a backup reads, this does what it can and returns. */
export function checkpoint(connection: Connection): void {
  connection.pragma('wal_checkpoint(TRUNCATE)')
}

function vacuum(connection: Connection, pages: number): void {
  connection.pragma(`incremental_vacuum(${pages})`)
}
