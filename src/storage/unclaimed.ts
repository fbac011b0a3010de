import type { Database } from './database.js'
import { pendingIn } from './queue-state.js'
import { readQueueStates } from './saved-queue.js'

/** What the folder holds for a process that does not use it now. */
export interface Unclaimed {
  name: string
  pending: number
  deadLetters: number
}

export async function findUnclaimed(database: Database, isClaimed: (name: string) => boolean): Promise<Unclaimed[]> {
  const unclaimed: Unclaimed[] = []
  for (const [name, state] of await readQueueStates(database)) {
    if (isClaimed(name)) continue
    const sql = 'SELECT count(*) AS count FROM dead_letters WHERE process = ?'
    const [letters] = await database.read<{ count: number }>(sql, name)
    unclaimed.push({ name, pending: pendingIn(state), deadLetters: letters?.count ?? 0 })
  }
  return unclaimed.filter(({ pending, deadLetters }) => pending + deadLetters > 0)
}

export function describeUnclaimed({ name, pending, deadLetters }: Unclaimed, isConfigured: boolean): string {
  const amounts = Object.entries({ 'pending message': pending, 'dead letter': deadLetters })
    .filter(([, count]) => count > 0)
    .map(([what, count]) => `${count} ${what}${count === 1 ? '' : 's'}`)
  const [cause, remedy] = isConfigured
    ? ['no longer uses storage', 'give it durable: true and mode: shared again']
    : ['is not in the configuration', 'configure a process of that name again']
  const other = 'docs/storage.md shows how to copy or discard them'
  return `storage keeps ${amounts.join(' and ')} of ${name}, which ${cause}; to get them back, ${remedy} (${other})`
}
