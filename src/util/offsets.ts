/** Up to here a plain array is the cheaper to make. */
const MOST_PLAIN = 256

/** A growing list of places in a buffer. A sender chooses how many, so a long one takes four bytes each, off the heap. */
export class Offsets {
  private space: number[] | Uint32Array = []
  length = 0

  push(offset: number): void {
    if (this.length >= MOST_PLAIN && this.length === this.space.length) {
      const larger = new Uint32Array(this.length * 2)
      larger.set(this.space)
      this.space = larger
    }
    this.space[this.length++] = offset
  }

  at(index: number): number {
    return this.space[index] as number
  }

  /** With no spare room, since it may be kept for long. */
  compact(): ArrayLike<number> {
    if (!Array.isArray(this.space)) return this.space.slice(0, this.length)
    return this.length > 16 ? Uint32Array.from(this.space) : this.space
  }
}
