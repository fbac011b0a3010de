import type { RequestSpec } from '../child/protocol.js'
import type { FlushReason } from '../core/wire.js'
import { lineAt, NEWLINE, startOf } from '../lines/messages.js'
import type { Lines } from '../lines/splitter.js'

export const MOST_REPLY_BYTES = 64 * 1024 * 1024

/** Gathers the lines of one reply, and knows when it is whole. */
export class ReplyLines {
  bytes = 0
  isWhole = false
  private chunks: Buffer[] | undefined = []
  private wanted: number
  private readonly until: Buffer | undefined
  /** Set in the middle of a line that comes in pieces: whether that line is the last. */
  private pieceEndsReply: boolean | undefined

  constructor({ lines, until }: RequestSpec) {
    this.wanted = lines
    this.until = until === undefined ? undefined : Buffer.from(until)
  }

  get text(): Buffer {
    const chunks = this.chunks ?? []
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks)
  }

  /** Nobody wants the text any more; only its end matters. */
  discard(): void {
    this.chunks = undefined
  }

  /**
   * A prompt counts as a line. The pieces of a long line, and the tail at exit, do not until they are ended.
   * Returns how many of the lines belong to the reply.
   */
  add(lines: Lines, reason: FlushReason): number {
    if (lines.kind === 'partial' && reason !== 'idle') {
      this.pieceEndsReply ??= this.endsReply(lines, 0)
      this.keep(lineAt(lines, 0))
      return 1
    }
    let count = 0
    while (count < lines.ends.length && !this.isWhole) {
      this.isWhole = this.pieceEndsReply ?? this.endsReply(lines, count)
      this.pieceEndsReply = undefined
      count++
    }
    this.keep(lines.bytes.subarray(0, startOf(lines, count)))
    return count
  }

  /** The child has exited cleanly, so a last line without a newline is not a torn one. */
  endLastLine(): void {
    if (!this.pieceEndsReply) return
    this.keep(NEWLINE)
    this.isWhole = true
  }

  private endsReply(lines: Lines, index: number): boolean {
    if (!this.until) return --this.wanted === 0
    return this.until.equals(lineAt(lines, index).subarray(0, this.until.length))
  }

  private keep(chunk: Buffer): void {
    this.bytes += chunk.length
    this.chunks?.push(chunk)
  }
}
