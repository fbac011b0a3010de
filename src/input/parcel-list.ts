import type { Parcel } from '../lines/parcel.js'

/** Parcels in order. It is linked so that a withdrawn one leaves from the middle at once. */
export class ParcelList {
  first: Parcel | undefined
  private last: Parcel | undefined
  length = 0

  /** With no `next`, it goes last. */
  insert(parcel: Parcel, next?: Parcel): void {
    this.link(next ? next.previous : this.last, parcel)
    this.link(parcel, next)
    parcel.queued = true
    this.length++
  }

  remove(parcel: Parcel): void {
    this.link(parcel.previous, parcel.next)
    parcel.previous = undefined
    parcel.next = undefined
    parcel.queued = false
    this.length--
  }

  private link(previous: Parcel | undefined, next: Parcel | undefined): void {
    if (previous) previous.next = next
    else this.first = next
    if (next) next.previous = previous
    else this.last = previous
  }

  *[Symbol.iterator](): Generator<Parcel> {
    for (let parcel = this.first; parcel; parcel = parcel.next) yield parcel
  }
}
