import { errnoOf, GatewayError, messageOf } from '../core/errors.js'
import type { Failure } from './statements.js'

export const DAMAGE_REMEDY = 'restore the folder from a backup, or move it aside to start with an empty one'

export function failure(code: string, message: string): Error & Failure {
  return Object.assign(new Error(message), { code })
}

export function damage(message: string): Error & Failure {
  return failure('SQLITE_CORRUPT', message)
}

export function diskFull(): Error & Failure {
  return failure('ENOSPC', 'the disk is full')
}

export function failureOf(error: unknown): Failure {
  return { code: errnoOf(error) ?? '', message: messageOf(error) }
}

export function isDamage({ code }: Failure): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(code)
}

export function isFull({ code }: Failure): boolean {
  return /^(SQLITE_FULL|SQLITE_IOERR_SHMSIZE|ENOSPC|EDQUOT)$/.test(code)
}

/** Why the gateway cannot start on this folder, and what to do about that. */
export function startError(dir: string, error: Failure): GatewayError {
  return new GatewayError('bad_config', `the storage folder ${dir} ${explain(error)}`)
}

function explain(error: Failure): string {
  const { code, message } = error
  if (code === 'UNUSABLE') return message
  if (isDamage(error)) return `is damaged (${message}); ${DAMAGE_REMEDY}`
  if (isFull(error)) return `is on a full disk (${message}); free some space there`
  if (/^(EEXIST|ENOTDIR)$/.test(code)) return 'is a file, or lies under one; name a folder in --data or storage.dir'
  if (/^(EACCES|EPERM|EROFS|SQLITE_READONLY|SQLITE_PERM)/.test(code)) {
    return `cannot be written (${message}); let this user write to it and its files, or name another folder`
  }
  return `cannot be opened (${message}); check the path and its disk, or name another folder`
}
