import type { Stdio } from '../child/stdio.js'
import type { Backlog } from '../input/backlog.js'
import { BatchList, type InputBatch } from '../input/batch.js'
import type { Change, Database, Saver } from './database.js'
import { Lookahead } from './lookahead.js'
import { deleteRows, insertRow, joinBatches } from './message-rows.js'
import { countsOf, possibleRepeats, type QueueState, restoreCounts, spansOf } from './queue-state.js'
import type { SavedQueue } from './saved-queue.js'
import type { Statement } from './statements.js'
import { StoredDeadLetters } from './stored-dead-letters.js'
import { StoredMessages, type StoredMessagesHost } from './stored-messages.js'
import { UnrecordedMark } from './unrecorded.js'

/** Progress is saved this soon, if nothing else is saved sooner. */
const PROGRESS_MS = 25
/** Of the stretches of finished messages between pending ones, so many are deleted in one transaction. */
const MOST_STRETCHES = 8

/** The senders who share one sync. */
interface Group {
  batches: BatchList
  bytes: number
  saved?: { promise: Promise<void>; settle(error?: Error): void }
}

/**
 * A process's pending messages on disk. New messages, the state of the queue and the dead letters go in one
 * transaction, so the disk always has a ledger that balances.
 */
export class StoredQueue implements Backlog, Saver, StoredMessagesHost {
  readonly name: string
  readonly mayUseReserve = true
  readonly unrecorded: UnrecordedMark
  isHolding = false
  /** Why its messages cannot be read back, if that is so. */
  fault: string | undefined
  /** These are saved in the same transaction as the messages. */
  readonly companions: Saver[]
  private readonly stored: StoredMessages
  private readonly lookahead: Lookahead
  private unsaved = newGroup()
  private saving = newGroup()
  /** The disk says that messages before this may have been seen, so they may be let into the queue. */
  private unseen: number
  private holds = 0
  private isClosed = false
  private lastSaved = ''

  constructor(
    readonly database: Database,
    private readonly stdio: Stdio,
    { state, batches, letters }: SavedQueue,
  ) {
    const { stdin, ledger } = stdio
    this.name = stdio.name
    this.unrecorded = new UnrecordedMark(database.dir, stdio.name, stdio.logger)
    this.stored = new StoredMessages(this, state.released, state.end, state.bytes)
    this.lookahead = new Lookahead(stdin)
    this.unseen = state.released
    restoreCounts(state, ledger, stdin)
    if (!state.isClosed) ledger.redelivered += possibleRepeats(state)
    this.companions = [new StoredDeadLetters(stdio.name, stdin.deadLetters, letters, () => database.save(this))]
    for (const batch of batches) stdin.queue.push(batch)
    stdin.backlog = this
    this.holdUntilSaved()
    this.stored.load()
  }

  get bytes(): number {
    return this.unsaved.bytes + this.saving.bytes + this.stored.bytes
  }

  get length(): number {
    return this.lists.reduce((sum, { length }) => sum + length, 0)
  }

  get messagesOnDisk(): number {
    return this.stored.onDisk
  }

  *batches(): Generator<InputBatch> {
    for (const list of this.lists) yield* list
  }

  check(): void {
    if (this.database.fault) throw this.database.refusal
  }

  add(batch: InputBatch): void {
    const { unsaved, saving } = this
    if (batch.isTransient && unsaved.batches.length + saving.batches.length === 0) {
      this.stored.add(batch)
      this.release()
      return
    }
    unsaved.batches.insert(batch)
    if (!batch.isTransient) unsaved.bytes += batch.bytes.length
    this.database.save(this)
  }

  remove(batch: InputBatch): void {
    batch.list?.remove(batch)
  }

  saved(): Promise<void> {
    const group = [this.unsaved, this.saving].find(({ batches }) => batches.length > 0)
    if (!group) return Promise.resolve()
    if (!group.saved) {
      let settle: (error?: Error) => void = () => {}
      const promise = new Promise<void>((resolve, reject) => {
        settle = (error) => (error ? reject(error) : resolve())
      })
      group.saved = { promise, settle }
    }
    return group.saved.promise
  }

  changed(): void {
    if (this.isClosed) return
    const { stored, lookahead } = this
    if (stored.loaded.first) this.release()
    const needsMore = this.unseen < stored.end && stored.first >= this.unseen && lookahead.isRunningLow
    this.database.save(this, needsMore && !this.unrecorded.isSet ? 0 : PROGRESS_MS)
  }

  holdUntilSaved(): void {
    this.holds++
    this.isHolding = !this.unrecorded.isSet
    this.database.save(this)
  }

  loaded(): void {
    this.release()
  }

  unreadable(cause: string | undefined): void {
    const remedy = 'its later messages wait; restore the storage folder from a backup'
    if (cause) this.database.errors++
    if (cause && !this.fault) this.stdio.logger.error({ process: this.name }, `${cause}; ${remedy}`)
    this.fault = cause
  }

  /** Its children have stopped for good. The caller flushes the database. */
  close(): void {
    this.isClosed = true
    this.stored.stop()
    this.database.save(this)
  }

  /** After that flush. */
  postponeReceipts(): void {
    for (const { handling } of this.stdio.stdin.batches()) handling.receipt?.postponed?.()
  }

  collect(): Change {
    const { name, stored, holds } = this
    const group = this.unsaved
    const all = [...group.batches]
    for (const batch of all) group.batches.remove(batch)
    this.saving = group
    this.unsaved = newGroup()
    const statements: Statement[] = []
    let { end } = stored
    for (const batch of joinBatches(all, this.stdio.config.stdout.framing === 'lines')) {
      group.batches.insert(batch)
      if (batch.isTransient) continue
      batch.number = end
      end += batch.pending
      statements.push(insertRow(name, batch))
    }
    const planned = Math.max(this.unseen, Math.min(end, stored.first + this.lookahead.plan()))
    const state: QueueState = {
      end,
      released: stored.first,
      bytes: stored.bytes + group.bytes,
      unseen: this.isClosed ? stored.first : planned,
      spans: spansOf(this.stdio.stdin),
      isClosed: this.isClosed,
      ...countsOf(this.stdio.ledger, this.stdio.stdin),
    }
    const text = JSON.stringify(state)
    if (text !== this.lastSaved) {
      statements.push(['INSERT OR REPLACE INTO queues (process, state) VALUES (?, ?)', name, text])
      // On a full disk so large a deletion might never fit, so recovery deletes in small steps.
      const stretches = this.database.fault ? [] : finishedStretches(state)
      for (const [from, before] of stretches) statements.push(deleteRows(name, from, before))
    }
    // A transaction that failed in its sync may be on the disk all the same.
    if (this.lastSaved === '') statements.unshift(deleteRows(name, stored.end, Number.MAX_SAFE_INTEGER))
    const others = this.companions.map((saver) => saver.collect())
    return {
      statements: statements.concat(others.flatMap((change) => change.statements)),
      done: (isSaved) => {
        this.lastSaved = isSaved ? text : ''
        if (isSaved) this.unseen = state.unseen
        if (isSaved) this.unrecorded.unset(stored.first <= state.unseen && holds === this.holds)
        else this.unrecorded.set(() => this.carryOn())
        if (isSaved && holds === this.holds) this.isHolding = false
        for (const change of others) change.done(isSaved)
        this.finishGroup(group, isSaved)
      },
    }
  }

  private get lists(): BatchList[] {
    return [this.stored.loaded, this.stored.parked, this.saving.batches, this.unsaved.batches]
  }

  private finishGroup(group: Group, isSaved: boolean): void {
    const all = [...group.batches]
    for (const batch of all) group.batches.remove(batch)
    this.saving = newGroup()
    const lost = isSaved ? [] : all.filter(({ isTransient }) => !isTransient)
    for (const batch of all) if (isSaved || batch.isTransient) this.stored.add(batch)
    if (lost.length > 0) this.stdio.stdin.drop(lost, 'storage')
    group.saved?.settle(isSaved ? undefined : this.database.refusal)
    this.release()
    if (this.stdio.stdin.queue.next) this.stdio.stdin.scheduleWrite()
  }

  private carryOn(): void {
    this.isHolding &&= !this.unrecorded.isSet
    this.release()
    this.stdio.stdin.scheduleWrite()
  }

  /** Lets into the queue what the disk allows. While the disk fails, the children carry on without its word. */
  private release(): void {
    const { stored, lookahead } = this
    const { stdin } = this.stdio
    if (this.isClosed) return
    const { first } = stored
    const before = this.unrecorded.isSet && lookahead.isRunningLow ? first + lookahead.plan() : this.unseen
    while (!lookahead.isFull) {
      const batch = stored.take(before)
      if (!batch) break
      stdin.queue.push(batch)
      stdin.scheduleWrite()
    }
    lookahead.count(stored.first - first)
    stored.load()
  }
}

function newGroup(): Group {
  return { batches: new BatchList(), bytes: 0 }
}

/** The stretches of numbers with no pending message: the first, and the longest of the others. */
function finishedStretches({ spans, released }: QueueState): [from: number, before: number][] {
  const [first, ...others] = [...spans.map(([from]) => from), released].map((before, index): [number, number] => [
    spans[index - 1]?.[1] ?? 0,
    before,
  ])
  const longest = others.sort((a, b) => b[1] - b[0] - (a[1] - a[0])).slice(0, MOST_STRETCHES - 1)
  return [first as [number, number], ...longest].filter(([from, before]) => from < before)
}
