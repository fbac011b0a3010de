import { pollUntil } from '../../util/deadline.js'
import { ANSWER_MS } from './dial.js'

/** For starting and stopping, which must not hang: it gives up after the time that NATS has to answer. */
export function until(condition: () => boolean): Promise<void> {
  return pollUntil(ANSWER_MS, condition)
}
