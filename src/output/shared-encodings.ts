import type { Encoding } from './encodings.js'
import type { Batch, Entry } from './entry.js'
import { writeBuffer } from './write-buffers.js'

const MOST_BYTES = 16 * 1024 * 1024

interface Cache {
  subscribers: number
  encoded: Map<Entry, { bytes: Buffer; takersLeft: number }>
}

/** Encodes each batch once for all the subscribers that want it the same way, and forgets it when they have it. */
export class SharedEncodings {
  private readonly caches = new Map<Encoding, Cache>()
  private bytes = 0

  constructor(private readonly epoch: string) {}

  join(encoding: Encoding): void {
    const cache = this.caches.get(encoding) ?? { subscribers: 0, encoded: new Map() }
    cache.subscribers++
    this.caches.set(encoding, cache)
  }

  leave(encoding: Encoding): void {
    const cache = this.caches.get(encoding) as Cache
    if (--cache.subscribers > 1) return
    for (const entry of cache.encoded.keys()) this.remove(cache, entry)
  }

  encode(batch: Batch, encoding: Encoding): Buffer {
    const cache = this.caches.get(encoding) as Cache
    const known = cache.encoded.get(batch)
    if (known) {
      if (--known.takersLeft === 0) this.remove(cache, batch)
      return known.bytes
    }
    // Only a lone subscriber can tell when the bytes are free again.
    if (cache.subscribers === 1) return encoding.lines(batch, this.epoch, writeBuffer)
    const bytes = encoding.lines(batch, this.epoch)
    if (bytes !== batch.bytes) {
      // The oldest make way. The newest stays whatever its size, or each subscriber would hold a copy of it.
      for (const entry of cache.encoded.keys()) {
        if (this.bytes <= MOST_BYTES) break
        this.remove(cache, entry)
      }
      cache.encoded.set(batch, { bytes, takersLeft: cache.subscribers - 1 })
      this.bytes += bytes.length
    }
    return bytes
  }

  forget(entry: Entry): void {
    if (this.bytes > 0) for (const cache of this.caches.values()) this.remove(cache, entry)
  }

  private remove(cache: Cache, entry: Entry): void {
    this.bytes -= cache.encoded.get(entry)?.bytes.length ?? 0
    cache.encoded.delete(entry)
  }
}
