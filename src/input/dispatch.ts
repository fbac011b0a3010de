import type { InputBatch } from './batch.js'
import type { Queue } from './queue.js'
import type { RunInput } from './run-input.js'

/** Moves batches from the queue to the runs that have room, the least loaded first. */
export function dispatch(queue: Queue, runs: RunInput[], taken: (batch: InputBatch, run: RunInput) => void): void {
  for (let batch = queue.next; batch; batch = queue.next) {
    let room = 0
    let chosen: RunInput | undefined
    for (const run of runs.length > 1 ? runs.toSorted(byLoad) : runs) {
      room = run.roomFor(batch)
      chosen = run
      if (room > 0) break
    }
    if (!chosen || room === 0) return
    // Looking at a pipe delivers messages, and their senders may change the queue.
    if (batch !== queue.next) continue
    const share = batch.handling.key === undefined ? Math.ceil(batch.pending / runs.length) : batch.pending
    const part = queue.take(batch, batch.isTransient ? batch.pending : Math.min(room, share))
    taken(part, chosen)
    chosen.take(part)
  }
}

function byLoad(a: RunInput, b: RunInput): number {
  return a.load - b.load || a.rank - b.rank || a.progressAt - b.progressAt
}
