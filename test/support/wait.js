import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'

export const PATIENCE_MS = 60_000

/**
 * `promise`, but whoever waits for it fails after `patience`, with `what` in the message. The time runs from the wait,
 * so it suits a promise that is made early, such as a gateway's exit. `what` may be a function, to be asked then.
 */
export function limited(promise, what, patience = PATIENCE_MS) {
  // Made now, so that its stack leads to the test.
  const failure = new Error()
  const wait = () =>
    new Promise((resolve, reject) => {
      const limit = setTimeout(() => {
        failure.message = `waited ${patience / 1000} s for ${typeof what === 'function' ? what() : what}`
        reject(failure)
      }, patience).unref()
      promise.then(resolve, reject).finally(() => clearTimeout(limit))
    })
  return Object.fromEntries(['then', 'catch', 'finally'].map((name) => [name, (...args) => wait()[name](...args)]))
}

/** `once` of node:events, with a time limit. */
export const eventOf = (emitter, name) =>
  limited(once(emitter, name), `the event "${name}" of a ${emitter.constructor.name}`)

/** For what sends no event, such as a pipe being read: asks until `condition` holds, and gives that reading. */
export async function eventually(read, condition = Boolean) {
  const started = Date.now()
  for (;;) {
    const value = await limited(Promise.resolve(read()), () => `an answer from ${read}`)
    if (condition(value)) return value
    const waited = Date.now() - started
    if (waited > PATIENCE_MS) {
      throw new Error(
        `${condition === Boolean ? read : condition} never held; the last reading was ${JSON.stringify(value)}`,
      )
    }
    // Asking costs both sides CPU, so a long wait asks less often.
    await pause(Math.min(5 + waited / 10, 50))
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

/** For a process that may end by itself at any moment. */
export function killIfAlive(pid, signal = 'SIGKILL') {
  try {
    process.kill(pid, signal)
  } catch (error) {
    if (error.code !== 'ESRCH') throw error
  }
}

export const untilGone = (pid) => eventually(() => !isAlive(pid))
