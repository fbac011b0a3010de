import { BatchList, type InputBatch } from './batch.js'

/** The batches that no run has taken yet, oldest first. */
export class Queue {
  bytes = 0
  private readonly batches = new BatchList()
  private lastOrder = 0

  get length(): number {
    return this.batches.length
  }

  get awaited(): number {
    return this.batches.awaited
  }

  /** The one that a run should take next. */
  get next(): InputBatch | undefined {
    return this.batches.first
  }

  [Symbol.iterator](): Iterator<InputBatch> {
    return this.batches[Symbol.iterator]()
  }

  push(batch: InputBatch): void {
    batch.order = ++this.lastOrder
    this.add(batch)
  }

  /** A run has ended without it. It goes back to its place. */
  putBack(batch: InputBatch): void {
    let next = this.batches.first
    while (next && next.order < batch.order) next = next.next
    this.add(batch, next)
  }

  remove(batch: InputBatch): void {
    this.bytes -= batch.endByte - batch.startByte
    this.batches.remove(batch)
  }

  private add(batch: InputBatch, next?: InputBatch): void {
    this.bytes += batch.endByte - batch.startByte
    this.batches.insert(batch, next)
  }
}
