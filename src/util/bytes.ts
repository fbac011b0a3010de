export const NO_BYTES: Buffer = Buffer.alloc(0)

/** The chunks in memory of their own, which keeps nothing else alive and can be handed to a thread. */
export function ownCopy(chunks: Buffer[]): Buffer {
  const copy = Buffer.allocUnsafeSlow(chunks.reduce((sum, { length }) => sum + length, 0))
  chunks.reduce((at, chunk) => at + chunk.copy(copy, at), 0)
  return copy
}

/** Whether keeping this slice keeps no more than twice its size alive. */
export function fillsMostOfItsBuffer(slice: Buffer): boolean {
  return slice.length * 2 >= slice.buffer.byteLength
}
