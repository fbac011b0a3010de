import { readFileSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'

export const PATIENCE_MS = 60_000

/** For what sends no event, such as a pipe being read: asks until `condition` holds, and gives that reading. */
export async function eventually(read, condition = Boolean) {
  const deadline = Date.now() + PATIENCE_MS
  for (;;) {
    const value = await read()
    if (condition(value)) return value
    if (Date.now() > deadline) throw new Error(`${condition} never held; the last reading was ${JSON.stringify(value)}`)
    await pause(5)
  }
}

/** A zombie counts as gone: where init does not reap, an orphan stays one for ever. */
export function isAlive(pid) {
  try {
    return !/\) [ZX] /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

export const untilGone = (pid) => eventually(() => !isAlive(pid))
