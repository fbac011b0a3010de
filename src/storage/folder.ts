import { accessSync, chmodSync, constants, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs'
import { stat, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import Sqlite from 'libsql'
import { errnoOf, messageOf } from '../core/errors.js'
import type { Logger } from '../core/logger.js'
import { failure } from './failures.js'
import { DATABASE_FILE, LOCK_FILE, RESERVE_FILE } from './format.js'

const FILES = [DATABASE_FILE, `${DATABASE_FILE}-wal`, `${DATABASE_FILE}-shm`, LOCK_FILE, RESERVE_FILE]
/** A gateway that has just been killed may take a moment to let go. */
const LOCK_WAIT_MS = 500

export interface DiskUsage {
  bytes: number
  freeBytes: number
}

/** Makes the folder if it is missing, and takes it for this gateway. Gives the function that lets it go. */
export function claimFolder(dir: string, logger: Logger): () => void {
  mkdirSync(dir, { recursive: true, mode: 0o700 })
  const names = readdirSync(dir)
  const files = FILES.filter((name) => names.includes(name)).map((name) => join(dir, name))
  for (const path of [dir, ...files]) checkWritable(path)
  const unlock = lock(join(dir, LOCK_FILE))
  // One such as /tmp or a project's is not the gateway's to close.
  const isShared = names.some((name) => !/^(linegate\.(db|lock|reserve).*|.*\.unrecorded|lost\+found)$/.test(name))
  try {
    for (const path of isShared ? files : [...files, dir]) {
      const mode = statSync(path, { throwIfNoEntry: false })?.mode ?? 0
      if (mode & 0o077) chmodSync(path, mode & 0o7700)
    }
    if (statSync(dir).mode & 0o077) throw new Error('it has other files too, so its mode was left alone')
  } catch (error) {
    logger.warn({}, `the storage folder ${dir} is open to other users (${messageOf(error)}); run chmod go= on it`)
  }
  return unlock
}

/** What cannot be measured counts as 0. */
export async function diskUsage(dir: string): Promise<DiskUsage> {
  const files = await Promise.allSettled(FILES.map((name) => stat(join(dir, name))))
  const [disk] = await Promise.allSettled([statfs(dir)])
  return {
    bytes: files.reduce((sum, file) => sum + (file.status === 'fulfilled' ? file.value.size : 0), 0),
    freeBytes: disk.status === 'fulfilled' ? disk.value.bavail * disk.value.bsize : 0,
  }
}

function checkWritable(path: string): void {
  const mode = statSync(path, { throwIfNoEntry: false })?.mode
  if (mode === undefined) return
  accessSync(path, constants.R_OK | constants.W_OK)
  // Root may write to anything, but whoever set this mode meant it.
  if (!(mode & 0o222)) throw failure('EACCES', `${path} is read-only`)
}

/**
 * The system's lock on an empty database, which ends with the process however that ends. The real database stays open
 * to readers, for backups. This thread holds the lock, so that it outlasts the other.
 */
function lock(file: string): () => void {
  try {
    // Never opened if it exists: closing any descriptor of a file ends this process's locks on it.
    writeFileSync(file, '', { flag: 'wx', mode: 0o600 })
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw error
  }
  const sqlite = new Sqlite(file)
  try {
    sqlite.exec(`PRAGMA busy_timeout = ${LOCK_WAIT_MS}; PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE`)
  } catch (error) {
    sqlite.close()
    if (errnoOf(error) === 'SQLITE_NOTADB') throw failure('UNUSABLE', `has a damaged ${LOCK_FILE}; delete that file`)
    if (!errnoOf(error)?.startsWith('SQLITE_BUSY')) throw error
    throw failure('UNUSABLE', 'is in use by another gateway; stop that one, or give this one a folder of its own')
  }
  return () => void sqlite.close()
}
