import type { Stdio } from '../child/stdio.js'
import { framingOf } from '../config/process-schema.js'
import type { Backlog } from '../input/backlog.js'
import { BatchList, type InputBatch } from '../input/batch.js'
import type { Change, Database, Saver } from './database.js'
import { Lookahead } from './lookahead.js'
import { deleteRows, insertRow, joinBatches } from './message-rows.js'
import { reopenKeys } from './pending-keys.js'
import {
  countsOf,
  finishedStretches,
  possibleRepeats,
  type QueueState,
  restoreCounts,
  type Stretches,
  spansOf,
} from './queue-state.js'
import type { SavedQueue } from './saved-queue.js'
import type { Statement } from './statements.js'
import { storeDeadLetters } from './stored-dead-letters.js'
import { StoredKeys } from './stored-keys.js'
import { StoredMessages, type StoredMessagesHost } from './stored-messages.js'
import { StoredUnfinishedLine } from './stored-unfinished-line.js'
import { SyncWaiters } from './sync-waiters.js'
import { UnrecordedMark } from './unrecorded.js'

/** Progress is saved this soon, if nothing else is saved sooner. */
const PROGRESS_MS = 25

/** The senders who share one sync. */
interface Group {
  batches: BatchList
  bytes: number
  /** It holds something that was accepted. */
  isUsed: boolean
  waiters: SyncWaiters
}

/**
 * A process's pending messages on disk. New messages, their keys, the state of the queue and the dead letters go in one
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
  private readonly sameTransaction: Saver[]
  private readonly stored: StoredMessages
  private readonly lookahead: Lookahead
  private unsaved = newGroup()
  private saving = newGroup()
  /** The disk says that messages before this may have been seen, so they may be let into the queue. */
  private unseen: number
  private holds = 0
  private isClosed = false
  private isCollecting = false
  private lastSaved = ''
  private deleted: Stretches = new Map()

  constructor(
    readonly database: Database,
    private readonly stdio: Stdio,
    saved: SavedQueue,
  ) {
    const { name, stdin, ledger, intake } = stdio
    const { state } = saved
    const changed = (): void => {
      if (!this.isCollecting) database.save(this)
    }
    this.name = name
    this.unrecorded = new UnrecordedMark(database.dir, name, stdio.logger)
    this.sameTransaction = [
      storeDeadLetters(name, stdin.deadLetters, saved.letters, changed),
      new StoredKeys(database, name, intake.keys, saved.keys, changed),
      new StoredUnfinishedLine(name, stdin.writer, saved.unfinishedLine),
    ]
    intake.keys.epoch = state.epoch ?? intake.keys.epoch
    this.stored = new StoredMessages(this, state.released, state.end, state.bytes, reopenKeys(intake.keys, saved))
    this.lookahead = new Lookahead(stdin)
    this.unseen = state.released
    restoreCounts(state, ledger, stdin)
    if (!state.isClosed) ledger.redelivered += possibleRepeats(state)
    for (const batch of saved.batches) stdin.queue.push(this.stored.withReceipt(batch))
    stdin.backlog = this
    this.holdUntilSaved()
    this.stored.load()
  }

  get bytes(): number {
    return this.unsaved.bytes + this.saving.bytes + this.stored.bytes
  }

  get length(): number {
    const { stored, saving, unsaved } = this
    return stored.loaded.length + stored.unloaded.length + saving.batches.length + unsaved.batches.length
  }

  get messagesOnDisk(): number {
    return this.stored.onDisk
  }

  *batches(): Generator<InputBatch> {
    const { stored, saving, unsaved } = this
    for (const list of [stored.loaded, stored.unloaded, saving.batches, unsaved.batches]) yield* list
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
    unsaved.isUsed ||= !batch.isTransient
    if (!batch.isTransient) unsaved.bytes += batch.bytes.length
    this.database.save(this)
  }

  remove(batch: InputBatch): void {
    batch.list?.remove(batch)
  }

  saved(): Promise<void> {
    const group = this.unsaved.isUsed ? this.unsaved : this.saving
    return group.isUsed ? group.waiters.wait() : Promise.resolve()
  }

  save(): Promise<void> {
    this.unsaved.isUsed = true
    this.database.save(this)
    return this.saved()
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
    for (const receipt of this.stored.receipts.values()) receipt.postponed?.()
  }

  collect(): Change {
    const { name, stored, holds } = this
    const group = this.unsaved
    const all = takeAll(group)
    this.saving = group
    this.unsaved = newGroup()
    const statements: Statement[] = []
    let { end } = stored
    this.isCollecting = true
    for (const batch of joinBatches(all, framingOf(this.stdio.config) === 'lines')) {
      group.batches.insert(batch)
      if (batch.isTransient) continue
      batch.number = end
      end += batch.pending
      statements.push(insertRow(name, batch))
      batch.handling.receipt?.numbered?.(batch.number)
    }
    this.isCollecting = false
    const planned = Math.max(this.unseen, Math.min(end, stored.first + this.lookahead.plan()))
    const state: QueueState = {
      end,
      released: stored.first,
      bytes: stored.bytes + group.bytes,
      unseen: this.isClosed ? stored.first : planned,
      spans: spansOf(this.stdio.stdin),
      isClosed: this.isClosed,
      epoch: this.stdio.intake.keys.epoch,
      ...countsOf(this.stdio.ledger, this.stdio.stdin),
    }
    const text = JSON.stringify(state)
    if (text !== this.lastSaved) {
      statements.push(['INSERT OR REPLACE INTO queues (process, state) VALUES (?, ?)', name, text])
    }
    // On a full disk so large a deletion might never fit, so recovery deletes in small steps.
    const finished = this.database.fault ? this.deleted : finishedStretches(state)
    for (const [from, before] of finished) {
      if (this.deleted.get(from) !== before) statements.push(deleteRows(name, from, before))
    }
    // A transaction that failed in its sync may be on the disk all the same.
    if (this.lastSaved === '') statements.unshift(deleteRows(name, stored.end, Number.MAX_SAFE_INTEGER))
    const others = this.sameTransaction.map((saver) => saver.collect())
    return {
      statements: statements.concat(others.flatMap((change) => change.statements)),
      done: (isSaved) => {
        this.lastSaved = isSaved ? text : ''
        if (isSaved) this.unseen = state.unseen
        if (isSaved) this.deleted = finished
        if (isSaved) this.unrecorded.unset(stored.first <= state.unseen && holds === this.holds)
        else this.unrecorded.set(() => this.carryOn())
        if (this.isHolding && isSaved && holds === this.holds) {
          this.isHolding = false
          this.stdio.stdin.scheduler.schedule()
        }
        for (const change of others) change.done(isSaved)
        this.finishGroup(isSaved)
      },
    }
  }

  /** A failure takes the next group with it, so that nothing gets through in the place of what came before it. */
  private finishGroup(isSaved: boolean): void {
    const groups = isSaved ? [this.saving] : [this.saving, this.unsaved]
    this.saving = newGroup()
    if (!isSaved) this.unsaved = newGroup()
    const lost: InputBatch[] = []
    for (const batch of groups.flatMap(takeAll)) {
      if (isSaved && !batch.isTransient) batch.handling.receipt?.stored?.()
      if (isSaved || batch.isTransient) this.stored.add(batch)
      else lost.push(batch)
    }
    if (lost.length > 0) this.stdio.stdin.drop(lost, 'storage')
    for (const { waiters } of groups) waiters.settle(isSaved ? undefined : this.database.refusal)
    this.release()
  }

  private carryOn(): void {
    this.isHolding &&= !this.unrecorded.isSet
    this.release()
    this.stdio.stdin.scheduler.schedule()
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
      stdin.scheduler.schedule()
    }
    lookahead.count(stored.first - first)
    stored.load()
  }
}

function newGroup(): Group {
  return { batches: new BatchList(), bytes: 0, isUsed: false, waiters: new SyncWaiters() }
}

function takeAll({ batches }: Group): InputBatch[] {
  const all = [...batches]
  for (const batch of all) batches.remove(batch)
  return all
}
