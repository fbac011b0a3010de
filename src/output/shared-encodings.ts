import type { Encoding } from './encodings.js'
import type { Batch, Entry } from './entry.js'

const MOST_BYTES = 16 * 1024 * 1024

interface Audience {
  subscribers: number
  encoded: Map<Entry, { bytes: Buffer; takersLeft: number }>
}

/** Encodes each batch once for all the subscribers that want it the same way, and forgets it when they have it. */
export class SharedEncodings {
  private readonly audiences = new Map<Encoding, Audience>()
  private bytes = 0

  constructor(private readonly epoch: string) {}

  join(encoding: Encoding): void {
    const audience = this.audiences.get(encoding) ?? { subscribers: 0, encoded: new Map() }
    audience.subscribers++
    this.audiences.set(encoding, audience)
  }

  leave(encoding: Encoding): void {
    const audience = this.audiences.get(encoding) as Audience
    if (--audience.subscribers > 1) return
    for (const entry of audience.encoded.keys()) this.remove(audience, entry)
  }

  encode(batch: Batch, encoding: Encoding): Buffer {
    const audience = this.audiences.get(encoding) as Audience
    const known = audience.encoded.get(batch)
    if (known) {
      if (--known.takersLeft === 0) this.remove(audience, batch)
      return known.bytes
    }
    const bytes = encoding.lines(batch, this.epoch)
    if (audience.subscribers > 1 && bytes !== batch.bytes) {
      // The oldest make way. The newest stays whatever its size, or each subscriber would hold a copy of it.
      for (const entry of audience.encoded.keys()) {
        if (this.bytes <= MOST_BYTES) break
        this.remove(audience, entry)
      }
      audience.encoded.set(batch, { bytes, takersLeft: audience.subscribers - 1 })
      this.bytes += bytes.length
    }
    return bytes
  }

  forget(entry: Entry): void {
    if (this.bytes > 0) for (const audience of this.audiences.values()) this.remove(audience, entry)
  }

  private remove(audience: Audience, entry: Entry): void {
    this.bytes -= audience.encoded.get(entry)?.bytes.length ?? 0
    audience.encoded.delete(entry)
  }
}
