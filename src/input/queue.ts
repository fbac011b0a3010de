import { BatchList, type InputBatch } from './batch.js'

/** The batches that no run has taken yet, oldest first. Of those that share a key, one at a time is let out. */
export class Queue {
  bytes = 0
  length = 0
  messages = 0
  /** How many have someone waiting for them. */
  awaited = 0
  lastOrder = 0
  private readonly fresh = new BatchList()
  /** Those that a run gave back, or that waited for their key. They are few, so they are sorted as they come. */
  private readonly returned = new BatchList()
  /** For each key that has a batch out or next in line: the batches behind that one. */
  private readonly followers = new Map<string, BatchList>()
  private usesKeys = false

  /** The one that a run should take next. */
  get next(): InputBatch | undefined {
    const [fresh, returned] = [this.fresh.first, this.returned.first]
    return returned && !fresh?.isBefore(returned) ? returned : fresh
  }

  *[Symbol.iterator](): Generator<InputBatch> {
    yield* this.returned
    yield* this.fresh
    for (const list of this.followers.values()) yield* list
  }

  inOrder(): InputBatch[] {
    return [...this].sort((a, b) => (a.isBefore(b) ? -1 : 1))
  }

  /** One child keeps all order by itself, so keys matter only to replicas. No run may hold a batch now. */
  useKeys(usesKeys: boolean): void {
    if (usesKeys === this.usesKeys) return
    const all = this.inOrder()
    for (const batch of all) this.unlink(batch)
    this.followers.clear()
    this.usesKeys = usesKeys
    for (const batch of all) this.append(batch)
  }

  /** How many messages could be taken now, counted no further than `most`. */
  countTakeable(most: number): number {
    let count = 0
    for (const list of [this.returned, this.fresh]) {
      for (let batch = list.first; batch && count < most; batch = batch.next) {
        count += batch.handling.once || this.keyOf(batch) !== undefined ? 1 : batch.pending
      }
    }
    return Math.min(count, most)
  }

  push(batch: InputBatch): void {
    batch.order = ++this.lastOrder
    this.append(batch)
  }

  /** Takes the first `count` messages of the `next` batch. Their key is held until `finished`. */
  take(batch: InputBatch, count: number): InputBatch {
    if (count >= batch.pending) {
      this.unlink(batch)
      return batch
    }
    const part = this.splitOff(batch, count)
    const followers = this.followersOf(batch)
    if (followers) {
      batch.list?.remove(batch)
      followers.insert(batch, followers.first)
    }
    return part
  }

  /** Takes out the first messages of a batch, which stays where it is. */
  splitOff(batch: InputBatch, count: number): InputBatch {
    const part = batch.splitOff(count)
    this.bytes -= part.endByte - part.startByte
    this.messages -= count
    return part
  }

  /** A run has ended without it. It goes back to its place. */
  putBack(batch: InputBatch): void {
    this.count(batch, 1)
    this.returned.insertInOrder(batch)
  }

  /** A batch that was taken is delivered or dropped. Returns whether that lets another out. */
  finished(batch: InputBatch): boolean {
    const followers = this.followersOf(batch)
    const next = followers?.first
    if (!next) {
      if (followers) this.followers.delete(batch.handling.key as string)
      return false
    }
    followers.remove(next)
    this.returned.insertInOrder(next)
    return true
  }

  remove(batch: InputBatch): void {
    const heldItsKey = batch.list === this.fresh || batch.list === this.returned
    this.unlink(batch)
    if (heldItsKey) this.finished(batch)
  }

  private append(batch: InputBatch): void {
    const key = this.keyOf(batch)
    const list = this.followersOf(batch) ?? this.fresh
    if (key !== undefined && list === this.fresh) this.followers.set(key, new BatchList())
    this.count(batch, 1)
    list.insert(batch)
  }

  private unlink(batch: InputBatch): void {
    this.count(batch, -1)
    batch.list?.remove(batch)
  }

  private count(batch: InputBatch, sign: 1 | -1): void {
    this.bytes += sign * (batch.endByte - batch.startByte)
    this.length += sign
    this.messages += sign * batch.pending
    if (batch.handling.awaited) this.awaited += sign
  }

  private keyOf(batch: InputBatch): string | undefined {
    return this.usesKeys ? batch.handling.key : undefined
  }

  private followersOf(batch: InputBatch): BatchList | undefined {
    const key = this.keyOf(batch)
    return key === undefined ? undefined : this.followers.get(key)
  }
}
