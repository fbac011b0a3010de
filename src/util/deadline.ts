import { setTimeout as pause } from 'node:timers/promises'

/** Settles like `work`, or like `onTimeout` if `ms` pass first. */
export function within<T>(ms: number, work: Promise<T>, onTimeout: () => T): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      try {
        resolve(onTimeout())
      } catch (error) {
        reject(error)
      }
    }, ms)
    work.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

const POLL_MS = 10

/** Settles once `condition` holds, or `ms` have passed. For what no event announces. */
export async function pollUntil(ms: number, condition: () => boolean): Promise<void> {
  const deadline = performance.now() + ms
  while (!condition() && performance.now() < deadline) await pause(POLL_MS)
}
