import { NO_BYTES } from '../util/bytes.js'

/** Room beyond this is given back once a long line has passed. */
const KEPT_CAPACITY = 256 * 1024

/** Bytes that arrive in pieces. It doubles, so that a long line costs linear time. */
export class GrowingBuffer {
  private space = NO_BYTES
  length = 0

  /** Valid until the next change. */
  get bytes(): Buffer {
    return this.space.subarray(0, this.length)
  }

  append(chunk: Buffer): void {
    const needed = this.length + chunk.length
    if (needed > this.space.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(needed, this.space.length * 2))
      larger.set(this.bytes)
      this.space = larger
    }
    this.space.set(chunk, this.length)
    this.length = needed
  }

  /** Keeps only `rest`, which may be a part of `bytes`. */
  reset(rest: Buffer = NO_BYTES): void {
    if (this.space.length > KEPT_CAPACITY) this.space = NO_BYTES
    this.length = 0
    if (rest.length > 0) this.append(rest)
  }
}
