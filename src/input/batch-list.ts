import type { InputBatch } from './batch.js'

/** Batches in order. It is linked so that a withdrawn one leaves from the middle at once. */
export class BatchList {
  first: InputBatch | undefined
  private last: InputBatch | undefined
  length = 0

  /** With no `next`, it goes last. */
  insert(batch: InputBatch, next?: InputBatch): void {
    this.link(next ? next.previous : this.last, batch)
    this.link(batch, next)
    batch.queued = true
    this.length++
  }

  remove(batch: InputBatch): void {
    this.link(batch.previous, batch.next)
    batch.previous = undefined
    batch.next = undefined
    batch.queued = false
    this.length--
  }

  private link(previous: InputBatch | undefined, next: InputBatch | undefined): void {
    if (previous) previous.next = next
    else this.first = next
    if (next) next.previous = previous
    else this.last = previous
  }

  *[Symbol.iterator](): Generator<InputBatch> {
    for (let batch = this.first; batch; batch = batch.next) yield batch
  }
}
