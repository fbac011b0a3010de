// A tmpfs in a mount namespace of its own, which needs no root and leaves nothing mounted.
import { spawnSync } from 'node:child_process'
import { appendFileSync, mkdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { spawnClean } from './gateway.js'
import { eventOf } from './wait.js'

const UNSHARE = ['--user', '--map-root-user', '--mount']

/** As `needs` does. */
export function needsSmallDisk() {
  const works = spawnSync('unshare', [...UNSHARE, 'mount', '-t', 'tmpfs', 'tmpfs', tmpdir()]).status === 0
  if (!works && process.env.CI) throw new Error('CI must be able to mount a tmpfs in a user namespace')
  return { skip: works ? false : 'needs to mount a tmpfs in a user namespace' }
}

/** Only programs started by its `spawn` see the disk at `path`. */
export async function smallDisk(t, path, size) {
  mkdirSync(path)
  const script = 'mount -t tmpfs -o "size=$1" tmpfs "$0" && echo mounted && exec cat'
  const holder = spawnClean('unshare', [...UNSHARE, 'sh', '-c', script, path, size])
  t.teardown(() => void holder.kill('SIGKILL'))
  await eventOf(holder.stdout, 'data')
  const filler = join(`/proc/${holder.pid}/root`, path, 'filler')
  const enter = ['--target', String(holder.pid), '--user', '--mount', '--preserve-credentials']
  return {
    spawn: (command, args) => spawnClean('nsenter', [...enter, command, ...args]),
    /** Takes all the room that there is now. */
    fill() {
      try {
        for (;;) appendFileSync(filler, Buffer.alloc(1024 * 1024))
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error
      }
    },
    free: () => rmSync(filler),
  }
}
