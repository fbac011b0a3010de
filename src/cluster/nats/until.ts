import { setTimeout as pause } from 'node:timers/promises'
import { ANSWER_MS } from './dial.js'

/** For starting and stopping, which must not hang: it gives up after the time that NATS has to answer. */
export async function until(condition: () => boolean): Promise<void> {
  const deadline = performance.now() + ANSWER_MS
  while (!condition() && performance.now() < deadline) await pause(10)
}
