import { existsSync } from 'node:fs'
import type { InputBatch } from '../input/batch.js'
import type { Letter } from '../input/dead-letters.js'
import type { KeyRecord } from '../input/idempotency.js'
import type { Database } from './database.js'
import { partOf, readRows } from './message-rows.js'
import { EMPTY_STATE, type QueueState } from './queue-state.js'
import { readDeadLetters } from './stored-dead-letters.js'
import { readKeys } from './stored-keys.js'
import { readUnfinishedLine } from './stored-unfinished-line.js'
import { markFile } from './unrecorded.js'

/** What an earlier gateway left of a process's input. The backlog itself stays on disk. */
export interface SavedQueue {
  state: QueueState
  /** The messages of `state.spans`. */
  batches: InputBatch[]
  letters: Letter[]
  keys: KeyRecord[]
  unfinishedLine: Buffer
}

export async function readQueueStates(database: Database): Promise<Map<string, QueueState>> {
  const rows = await database.read<{ process: string; state: string }>('SELECT process, state FROM queues')
  return new Map(rows.map(({ process, state }) => [process, JSON.parse(state)]))
}

export async function readQueue(database: Database, process: string, recorded = EMPTY_STATE): Promise<SavedQueue> {
  const isUnrecorded = existsSync(markFile(database.dir, process))
  const state = isUnrecorded ? { ...recorded, unseen: recorded.end, isClosed: false } : recorded
  const batches: InputBatch[] = []
  let rows: InputBatch[] = []
  for (const [from, before, attempts, read] of state.spans) {
    for (let next = from; next < before; ) {
      while (rows[0] && (rows[0].number as number) + rows[0].to <= next) rows.shift()
      if (!rows[0] || (rows[0].number as number) > next) rows = await readRows(database, process, next, state.released)
      const batch = partOf(rows[0] as InputBatch, next, before)
      if (next === from) batch.attempts = attempts
      // After a crash they are counted at once instead.
      if (state.isClosed) batch.readBefore = Math.max(0, from + read - (batch.number as number))
      batches.push(batch)
      next += batch.pending
    }
  }
  const [letters, keys, unfinishedLine] = await Promise.all([
    readDeadLetters(database, process),
    readKeys(database, process),
    readUnfinishedLine(database, process),
  ])
  return { state, batches, letters, keys, unfinishedLine }
}
