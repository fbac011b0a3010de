import { closeSync, openSync, readSync } from 'node:fs'

const HEADER_BYTES = 32
const FRAME_HEADER_BYTES = 24
/** Its lowest bit says that checksums read big-endian words. */
const MAGIC = 0x377f0682

type Checksum = [number, number]

/**
 * SQLite takes the first bad frame of a write-ahead log for its end, and forgets all that follows. That is right for a
 * write that a crash tore. But a transaction begins only after the one before is synced, so a bad frame that is
 * followed by a commit and then by more frames has been damaged since.
 */
export function isWalDamaged(file: string): boolean {
  const fd = openSync(file, 'r')
  try {
    const header = Buffer.alloc(HEADER_BYTES)
    readSync(fd, header)
    // The header is synced before any frame is written.
    if (readSync(fd, Buffer.alloc(1), 0, 1, HEADER_BYTES) === 0) return false
    const magic = header.readUInt32BE(0)
    const isLittle = magic === MAGIC
    if ((magic & ~1) !== MAGIC || !matches(add([0, 0], header, 0, 24, isLittle), header, 24)) return true

    const frame = Buffer.alloc(FRAME_HEADER_BYTES + header.readUInt32BE(8))
    let before = storedAt(header, 24)
    let hasEnded = false
    let followsCommit = false
    while (readSync(fd, frame) === frame.length) {
      const hasSalt = frame.compare(header, 16, 24, 8, 16) === 0
      const sum = hasSalt && add(add(before, frame, 0, 8, isLittle), frame, FRAME_HEADER_BYTES, frame.length, isLittle)
      const isValid = sum !== false && matches(sum, frame, 16)
      if (isValid && followsCommit) return true
      hasEnded ||= !isValid
      followsCommit = hasEnded && isValid && frame.readUInt32BE(4) !== 0
      before = storedAt(frame, 16)
    }
    return false
  } finally {
    closeSync(fd)
  }
}

function add([a, b]: Checksum, bytes: Buffer, from: number, to: number, isLittle: boolean): Checksum {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
  for (let at = from; at < to; at += 8) {
    a = (a + view.getInt32(at, isLittle) + b) | 0
    b = (b + view.getInt32(at + 4, isLittle) + a) | 0
  }
  return [a, b]
}

function storedAt(bytes: Buffer, at: number): Checksum {
  return [bytes.readInt32BE(at), bytes.readInt32BE(at + 4)]
}

function matches([a, b]: Checksum, bytes: Buffer, at: number): boolean {
  return a === bytes.readInt32BE(at) && b === bytes.readInt32BE(at + 4)
}
