import { closeSync, existsSync, fsyncSync, openSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { crc32 } from 'node:zlib'
import { Connection } from './connection.js'
import { damage, failure } from './failures.js'
import { APPLICATION_ID, DATABASE_FILE, FORMAT, TABLES } from './format.js'
import { isWalDamaged } from './wal-check.js'

/** A database up to this size is read through at each start. In a larger one, damage is found when it is reached. */
const CHECKED_BYTES = 16 * 1024 * 1024

/** Makes the database if there is none. Throws if this version must not use the one that is there. */
export function openChecked(file: string): Connection {
  const walBytes = statSync(`${file}-wal`, { throwIfNoEntry: false })?.size ?? 0
  if (!existsSync(file)) {
    if (walBytes > 0) throw damage(`${DATABASE_FILE} is missing, though its write-ahead log is there`)
    create(file)
  }
  // SQLite would take this for a new database.
  if (statSync(file).size < 512) throw damage(`${DATABASE_FILE} has been cut short`)
  if (walBytes > 0 && isWalDamaged(`${file}-wal`)) throw damage(`${DATABASE_FILE}-wal fails its checksums`)
  const connection = new Connection(file)
  connection.exec('PRAGMA busy_timeout = 2000')
  checkFormat(connection)
  if (connection.pragma('page_count') * connection.pragma('page_size') <= CHECKED_BYTES) checkContents(connection)
  return connection
}

/** It gets its name only when it is whole, so a file of that name with no tables is never one of ours. */
function create(file: string): void {
  const unfinished = `${file}.new`
  writeFileSync(unfinished, '', { mode: 0o600 })
  const connection = new Connection(unfinished)
  connection.exec('PRAGMA page_size = 16384; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = MEMORY')
  connection.exec(
    `BEGIN; ${TABLES}; PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${FORMAT}; COMMIT`,
  )
  connection.close()
  renameSync(unfinished, file)
  // Windows cannot open a folder.
  if (process.platform !== 'win32') syncFolder(dirname(file))
}

function syncFolder(folder: string): void {
  const fd = openSync(folder, 'r')
  try {
    fsyncSync(fd)
  } finally {
    closeSync(fd)
  }
}

function checkFormat(connection: Connection): void {
  if (connection.pragma('application_id') !== APPLICATION_ID) {
    throw failure(
      'UNUSABLE',
      `has a ${DATABASE_FILE} that is another program's; move that file, or name another folder`,
    )
  }
  const format = connection.pragma('user_version')
  if (format > FORMAT) {
    const remedy = 'run the newer linegate that wrote it, or restore a backup from before the upgrade'
    throw failure('UNUSABLE', `has format ${format}, and this version knows only format ${FORMAT}; ${remedy}`)
  }
  if (format !== FORMAT) throw damage(`there is no format ${format}`)
  // Reading `sql` checks that the names of columns are text, which the binding takes for granted.
  const present = connection.select<{ name: string }>('SELECT name, sql FROM sqlite_schema').map(({ name }) => name)
  const missing = TABLES.match(/(?<=CREATE TABLE )\w+/g)?.find((name) => !present.includes(name))
  if (missing) throw damage(`the table ${missing} is missing`)
}

function checkContents(connection: Connection): void {
  const [check] = connection.select<{ finding: string }>('SELECT quick_check AS finding FROM pragma_quick_check(1)')
  if (check?.finding !== 'ok') throw damage(String(check?.finding).split('\n').at(-1) as string)
  type Row = { id: number; process: string; first: number; crc: number; bytes: ArrayBuffer }
  const sql = 'SELECT rowid AS id, process, first, crc, bytes FROM messages WHERE rowid > ? ORDER BY rowid LIMIT 1000'
  for (
    let rows = connection.select<Row>(sql, 0);
    rows.length > 0;
    rows = connection.select(sql, (rows.at(-1) as Row).id)
  ) {
    const bad = rows.find(({ crc, bytes }) => crc !== crc32(new Uint8Array(bytes)))
    if (bad) throw damage(`message ${bad.first} of ${bad.process} fails its checksum`)
  }
}
