import { isUtf8 } from 'node:buffer'
import type { FlushReason } from '../core/wire.js'
import { Arena } from '../util/arena.js'
import { type Codec, CR, LF } from './codec.js'
import { GrowingBuffer } from './growing-buffer.js'
import { joinLines, type Messages } from './messages.js'

/** Lines as valid UTF-8, each followed by an LF, whatever the child printed. */
export interface Lines extends Messages {
  /** `partial` is one piece of text that no newline ended. `binary` is one read as it came, with no LF added. */
  kind: 'whole' | 'partial' | 'binary'
  /** The exact bytes of the lines that were not valid text, by index. */
  originals: Map<number, Buffer> | undefined
}

/** Turns reads into events. Nothing that it is given is kept: the caller may reuse its buffer. */
export interface Framer {
  readonly heldBytes: number
  /** Why the output cannot be read any further. */
  readonly fault?: string | undefined
  push(chunk: Buffer): void
  /** Hands on the unfinished line. `idle` keeps back what more bytes could still complete. */
  flush(reason: 'idle' | 'close'): void
}

export type EmitLines = (lines: Lines, reason: FlushReason) => void

/** Bounds what one batch can grow to as JSON, where a two-byte line takes a hundred. */
const MOST_LINES = 4096
const LARGE_READ = 16 * 1024
const scratchEnds = new Uint32Array(MOST_LINES)

/** Bytes to lines, for the whole life of one pipe. How the bytes are cut into reads never changes the lines. */
export class Splitter implements Framer {
  private readonly held = new GrowingBuffer()
  private readonly arena = new Arena()
  private atStart = true
  /** During a push: the memory that was made for it, in which a batch may stay. */
  private joined: ArrayBufferLike | undefined

  constructor(
    private readonly codec: Codec,
    private readonly maxLine: number,
    private readonly emit: EmitLines,
  ) {}

  get heldBytes(): number {
    return this.held.length
  }

  push(chunk: Buffer): void {
    const heldBefore = this.held.length
    const all = heldBefore > 0 ? this.join(chunk) : chunk
    const data = this.atStart ? this.skipByteOrderMark(all) : all
    const end = this.lastLineEnd(data, Math.max(0, heldBefore - (all.length - data.length)))
    if (end > 0) this.emitFinished(end === data.length ? data : data.subarray(0, end))
    // The margin is for a CRLF that is still to come, which does not count towards the line.
    const rest = end === data.length ? undefined : this.cutLong(data.subarray(end), 2 * this.codec.newline.length - 1)
    if (heldBefore === 0 || this.joined || rest?.length !== all.length) this.held.reset(rest)
    this.joined = undefined
  }

  flush(reason: 'idle' | 'close'): void {
    const all = this.held.bytes
    let end = all.length
    if (reason === 'idle') end = this.withoutCarriageReturn(all.subarray(0, this.codec.boundary(all, end))).length
    if (end === 0) return
    this.atStart = false
    this.emitDecoded([this.cutLong(all.subarray(0, end), 0)], 'partial', reason)
    this.held.reset(all.subarray(end))
  }

  /** A large read is copied once, behind the little that is held, and not again for its batch. */
  private join(chunk: Buffer): Buffer {
    const { held } = this
    if (chunk.length < LARGE_READ || held.length > chunk.length / 4) {
      held.append(chunk)
      return held.bytes
    }
    const all = Buffer.concat([held.bytes, chunk])
    this.joined = all.buffer
    return all
  }

  private skipByteOrderMark(data: Buffer): Buffer {
    const mark = this.codec.byteOrderMark
    const shared = Math.min(mark.length, data.length)
    const matches = mark.compare(data, 0, shared, 0, shared) === 0
    this.atStart = matches && shared < mark.length
    return matches && !this.atStart ? data.subarray(shared) : data
  }

  /** The offset after the last newline, or 0. The first `searched` bytes are known to hold none. */
  private lastLineEnd(data: Buffer, searched: number): number {
    const { newline } = this.codec
    if (newline.length === 1) {
      if (data[data.length - 1] === LF) return data.length
      const found = data.subarray(searched).lastIndexOf(LF)
      return found < 0 ? 0 : searched + found + 1
    }
    for (let end = data.length - (data.length % 2); end > searched; end -= 2) {
      if (data[end - 2] === newline[0] && data[end - 1] === newline[1]) return end
    }
    return 0
  }

  private emitFinished(data: Buffer): void {
    const isClean = this.codec.isUtf8 && data.indexOf(CR) < 0 && isUtf8(data)
    for (let start = 0; start < data.length; ) {
      const next = isClean ? this.emitClean(data, start) : start
      start = next > start ? next : this.emitAwkward(data, start)
    }
  }

  /** The fast path: lines that need no change leave in one copy. It stops before a line over `maxLine`. */
  private emitClean(data: Buffer, start: number): number {
    let count = 0
    let at = start
    while (at < data.length && count < MOST_LINES) {
      const newline = data.indexOf(LF, at)
      if (newline - at > this.maxLine) break
      at = newline + 1
      scratchEnds[count++] = at - start
    }
    if (count === 0) return start
    const lines = at - start === data.length ? data : data.subarray(start, at)
    // History counts only a batch's own bytes, so it must not keep many more alive.
    const mayStay = lines.buffer === this.joined && lines.length * 1.125 >= lines.buffer.byteLength
    const bytes = mayStay ? lines : this.arena.copy(lines)
    const ends = count === 1 ? [at - start] : scratchEnds.slice(0, count)
    this.emit({ bytes, ends, kind: 'whole', originals: undefined }, 'newline')
    return at
  }

  private emitAwkward(data: Buffer, start: number): number {
    const { newline } = this.codec
    const lines: Buffer[] = []
    let at = start
    while (at < data.length && lines.length < MOST_LINES) {
      let end = data.indexOf(newline, at)
      while (end % newline.length !== 0) end = data.indexOf(newline, end + 1)
      const line = this.withoutCarriageReturn(data.subarray(at, end))
      if (line.length > this.maxLine && lines.length > 0) break
      lines.push(this.cutLong(line, 0))
      at = end + newline.length
    }
    this.emitDecoded(lines, 'whole', 'newline')
    return at
  }

  /** Hands on pieces until no more than `maxLine` and the margin is left, and returns that. */
  private cutLong(line: Buffer, margin: number): Buffer {
    let rest = line
    while (rest.length > this.maxLine + margin) {
      const end = this.codec.boundary(rest, this.maxLine) || this.maxLine
      this.emitDecoded([rest.subarray(0, end)], 'partial', 'capacity')
      rest = rest.subarray(end)
    }
    return rest
  }

  private emitDecoded(lines: Buffer[], kind: Lines['kind'], reason: FlushReason): void {
    let originals: Lines['originals']
    const texts = lines.map((line, index) => {
      const { text, valid } = this.codec.toUtf8(line)
      if (!valid) originals = (originals ?? new Map()).set(index, this.arena.copy(line))
      return text
    })
    const { bytes, ends } = joinLines(texts)
    this.emit({ bytes: this.arena.keep(bytes), ends: Uint32Array.from(ends), kind, originals }, reason)
  }

  private withoutCarriageReturn(line: Buffer): Buffer {
    const { carriageReturn } = this.codec
    const start = line.length - carriageReturn.length
    return carriageReturn.every((byte, index) => line[start + index] === byte) ? line.subarray(0, start) : line
  }
}

/** `framing: bytes`: each read is one event. */
export class ReadFramer implements Framer {
  private readonly arena = new Arena()
  readonly heldBytes = 0

  constructor(private readonly emit: EmitLines) {}

  push(chunk: Buffer): void {
    this.emit({ bytes: this.arena.copy(chunk), ends: [chunk.length], kind: 'binary', originals: undefined }, 'explicit')
  }

  flush(): void {}
}
