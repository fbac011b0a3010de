import { randomInt } from 'node:crypto'
import type { Libc } from './libc.js'
import { readProc } from './proc.js'

/**
 * A mark is a number that a child has and all its descendants inherit: ten digits for this gateway, and nine for
 * the run. It says whose a process is after its parents are gone.
 */
const GATEWAY_DIGITS = String(randomInt(1e9, 9e9))
const RUN_DIGITS = 9
let runs = 0

export function nextMark(): string {
  return GATEWAY_DIGITS + String(runs++ % 10 ** RUN_DIGITS).padStart(RUN_DIGITS, '0')
}

type Environment = Record<string, string>

/** Where a process carries its mark. */
export interface Marker {
  /** The file under /proc/PID that shows it. */
  file: string
  /** Finds any mark of this gateway in that file, for grep and JavaScript alike. */
  pattern: string
  /** A program cannot shed it by clearing its environment. */
  isLasting: boolean
  /** Calls `spawn` so that its child has the mark, or none. */
  pass<T>(mark: string | undefined, env: Environment, spawn: (env: Environment) => T): T
}

export function markOf(pid: number, { file, pattern }: Marker): string | undefined {
  const run = new RegExp(`${pattern}(\\d{${RUN_DIGITS}})`).exec(readProc(`${pid}/${file}`))?.[1]
  return run && GATEWAY_DIGITS + run
}

export const environmentMarker: Marker = {
  file: 'environ',
  isLasting: false,
  pattern: `LINEGATE_RUN=${GATEWAY_DIGITS}`,
  pass: (mark, env, spawn) => spawn(mark ? { ...env, LINEGATE_RUN: mark } : env),
}

const RLIMIT_LOCKS = 10
const UNLIMITED = 2n ** 64n - 1n

/**
 * Daemons clear their environment, write a title over it (nginx, Redis) or hide it (ssh-agent). The limit on file
 * locks outlasts all that, anyone may read it, and Linux has not enforced it since 2.4. A child can only inherit it,
 * so it is set on the whole gateway during the spawn, which is wrong where another program's threads may spawn too.
 */
export function limitMarker(libc: Libc): Marker | undefined {
  const own = new BigUint64Array(2)
  if (libc.getLimit(RLIMIT_LOCKS, own) !== 0 || own[1] !== UNLIMITED) return undefined
  const marker: Marker = {
    file: 'limits',
    isLasting: true,
    pattern: `Max file locks  *${GATEWAY_DIGITS}`,
    pass(mark, env, spawn) {
      libc.setLimit(RLIMIT_LOCKS, BigUint64Array.of(BigInt(mark ?? UNLIMITED), UNLIMITED))
      try {
        return spawn(env)
      } finally {
        libc.setLimit(RLIMIT_LOCKS, own)
      }
    },
  }
  // A sandbox may stand in for the kernel, and not show the limit.
  const trial = nextMark()
  return marker.pass(trial, {}, () => markOf(process.pid, marker)) === trial ? marker : undefined
}
