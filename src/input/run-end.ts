import type { Backlog } from './backlog.js'
import type { InputBatch } from './batch.js'
import type { Queue } from './queue.js'
import type { RunInput } from './run-input.js'

/** The batches that were for a run that has ended, and for no other, among those that it has `left` and those that wait. */
export function lostWith(
  { queue, backlog }: { queue: Queue; backlog: Backlog | undefined },
  run: RunInput | undefined,
  left: InputBatch[],
  hasOthers: boolean,
): InputBatch[] {
  const lost = left.filter((batch) => {
    const mayGoOn = hasOthers && batch.order > 0 && batch.readBytes === 0
    return batch.handling.closes || (batch.handling.once && !mayGoOn)
  })
  let isForNextRun = hasOthers || run?.isLeaving
  for (const batch of hasOthers ? [] : queue) {
    const { once, closes } = batch.handling
    if (closes || (once && !isForNextRun)) lost.push(batch)
    isForNextRun ||= closes === true
  }
  for (const batch of backlog?.batches() ?? []) if (batch.handling.closes) lost.push(batch)
  return lost
}
