export type Allocate = (size: number) => Buffer

const BUFFER_BYTES = 768 * 1024
/** Anything smaller is cheap to collect. */
const LEAST_BYTES = 32 * 1024
const MOST_BUFFERS = 8

const free: ArrayBufferLike[] = []
const lent = new WeakSet<ArrayBufferLike>()
let made = 0
/** One that is never given back, as when its socket is lost, leaves its place to a new one. */
const collected = new FinalizationRegistry(() => made--)

/**
 * Memory for encoded output. In a flood, collecting a new buffer for each write costs more than filling it, so a few
 * are used again and again.
 */
export function writeBuffer(size: number): Buffer {
  const fits = size >= LEAST_BYTES && size <= BUFFER_BYTES
  if (fits && free.length === 0 && made < MOST_BUFFERS) {
    const { buffer } = Buffer.allocUnsafeSlow(BUFFER_BYTES)
    collected.register(buffer, undefined)
    free.push(buffer)
    made++
  }
  const buffer = fits ? free.pop() : undefined
  if (!buffer) return Buffer.allocUnsafe(size)
  lent.add(buffer)
  return Buffer.from(buffer, 0, size)
}

/** For a chunk that has been written, and that nothing else refers to. It may have come from anywhere. */
export function recycle(chunk: Buffer): void {
  if (chunk.length >= LEAST_BYTES / 2 && lent.delete(chunk.buffer)) free.push(chunk.buffer)
}
