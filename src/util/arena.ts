import { fillsMostOfItsBuffer } from './bytes.js'

const SLAB_BYTES = 8192

/**
 * Memory for bytes that are kept for a while. A small slice of someone else's buffer, Node's shared pool included,
 * would keep all of that buffer alive, and no bound that counts bytes would see it.
 */
export class Arena {
  private slab = Buffer.alloc(0)
  private used = 0

  copy(source: Buffer): Buffer {
    const target = this.allocate(source.length)
    target.set(source)
    return target
  }

  /** Like `copy`, for bytes that nobody will change: a slice that fills most of its buffer is kept as it is. */
  keep(source: Buffer): Buffer {
    return fillsMostOfItsBuffer(source) ? source : this.copy(source)
  }

  private allocate(size: number): Buffer {
    if (size > SLAB_BYTES / 4) return Buffer.allocUnsafeSlow(size)
    if (this.used + size > this.slab.length) {
      this.slab = Buffer.allocUnsafeSlow(SLAB_BYTES)
      this.used = 0
    }
    this.used += size
    return this.slab.subarray(this.used - size, this.used)
  }
}
