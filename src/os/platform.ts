import { existsSync } from 'node:fs'
import { isMainThread } from 'node:worker_threads'
import { messageOf } from '../core/errors.js'
import { portablePlatform } from './portable.js'
import { posixPlatform } from './posix.js'
import type { Platform } from './subprocess.js'

let chosen: Platform | undefined

/** The POSIX side wherever its constants are known to hold, else the portable one. */
export function platform(): Platform {
  chosen ??= choose()
  return chosen
}

function choose(): Platform {
  if (process.env.LINEGATE_PORTABLE === '1') return portablePlatform('LINEGATE_PORTABLE=1')
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch)) {
    return portablePlatform(`this is ${process.platform} on ${process.arch}`)
  }
  if (!isMainThread) return portablePlatform('a worker thread gets no signals')
  if (!existsSync('/proc/self/fd')) return portablePlatform('/proc is not mounted')
  try {
    return posixPlatform()
  } catch (error) {
    return portablePlatform(`libc could not be loaded: ${messageOf(error)}`)
  }
}
