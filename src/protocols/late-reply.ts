import type { RunInput } from '../input/run-input.js'
import type { Activity } from '../os/subprocess.js'

/** How long after its timeout a late reply is still awaited, so that it is not taken for the next one's. */
const LATE_REPLY_MS: Record<Activity, number> = {
  busy: Number.POSITIVE_INFINITY,
  working: 30_000,
  listening: 5000,
  unknown: 5000,
  idle: 0,
}

export const LATE_CHECK_MS = 50

/** Whether a run may yet reply to a request that timed out so many milliseconds ago. */
export function mayStillReply(input: RunInput, lateBy: number): boolean {
  input.settle()
  if (input.heldBytes > 0) return true
  const activity = input.reader.activity()
  // One that has never been seen to wait may be one that never does.
  return lateBy < LATE_REPLY_MS[activity === 'busy' && !input.reader.hasWaited ? 'working' : activity]
}
