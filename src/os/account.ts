import { spawnSync } from 'node:child_process'
import { messageOf, quote } from '../core/errors.js'
import { systemProgram } from './command.js'
import type { Account } from './subprocess.js'

/** One more is -1 to the kernel, which means "leave as it is". */
const HIGHEST_ID = 2 ** 32 - 2
const GETENT_NOT_FOUND = 2
const LOOKUP_MS = 10_000

/** Looks up `USER` or `USER:GROUP`, each a name or a number. Throws an error that gives the remedy. */
export function findAccount(written: string): Account {
  if (process.platform !== 'linux') throw new Error(`needs Linux, and this is ${process.platform}; remove it`)
  const [user, group] = written.split(':') as [string, string?]
  const [userId, groupId] = [user, group].map(idOf)
  const [name, , uid = userId, ownGroup, , home] = entryOf('passwd', user)
  if (uid === undefined) throw new Error(`there is no user ${quote(user)} on this machine; create it, or give a UID`)
  const gid = group === undefined ? ownGroup : (groupId ?? entryOf('group', group)[2])
  if (gid === undefined && group) throw new Error(`there is no group ${quote(group)} on this machine; create it`)
  if (gid === undefined) throw new Error(`UID ${uid} has no account to take a group from; write "${uid}:GID"`)
  const others = name ? (ask('id', ['-G', '--', name]).match(/\d+/g) ?? []).filter((id) => id !== ownGroup) : []
  return {
    written,
    uid: Number(uid),
    gid: Number(gid),
    groups: [...new Set([gid, ...others].map(Number))],
    variables: { HOME: home || '/', USER: name ?? user, LOGNAME: name ?? user },
  }
}

function idOf(word: string | undefined): number | undefined {
  if (!word || !/^\d+$/.test(word)) return undefined
  if (Number(word) > HIGHEST_ID) throw new Error(`${word} is past the highest id, ${HIGHEST_ID}`)
  return Number(word)
}

/** getent also knows the accounts that are not in /etc, such as LDAP's. */
function entryOf(database: 'passwd' | 'group', key: string): (string | undefined)[] {
  const line = ask('getent', [database, key], GETENT_NOT_FOUND).split('\n')[0]
  return line ? line.split(':') : []
}

function ask(program: string, args: string[], emptyStatus = 0): string {
  const file = systemProgram(program)
  if (!file) throw new Error(`needs the program ${program} to look the account up; install it`)
  const { status, stdout, stderr, error } = spawnSync(file, args, { env: {}, encoding: 'utf8', timeout: LOOKUP_MS })
  if (status === 0 || status === emptyStatus) return stdout
  throw new Error(`${program} could not look the account up: ${error ? messageOf(error) : stderr.trim()}`)
}
