import { quote } from '../core/errors.js'
import { Arena } from '../util/arena.js'
import { type Codec, LF } from './codec.js'
import { GrowingBuffer } from './growing-buffer.js'
import { NEWLINE } from './messages.js'
import type { EmitLines, Framer } from './splitter.js'

const LONGEST_HEADER = 8192
const FIELD = /^([\w!#$%&'*+.^`|~-]+):(.*)$/s
const REMEDY = 'with framing: content-length the child must print all else to stderr'

/** What goes before a message of this many bytes. */
export function headerFor(length: number): Buffer {
  return Buffer.from(`Content-Length: ${length}\r\n\r\n`, 'latin1')
}

/**
 * `framing: content-length`: each body is one event, followed by an LF like any line. A body may hold newlines, so it
 * is alone in its batch, which is how the cluster and storage know not to cut it.
 */
export class ContentLengthFramer implements Framer {
  /** Why the output cannot be read any further. Nothing says where the next message begins, so the rest is passed over. */
  fault: string | undefined
  private readonly held = new GrowingBuffer()
  private readonly arena = new Arena()
  /** The bytes in the finished lines of the present header. */
  private headerBytes = 0
  private length: number | undefined
  private isInBody = false

  constructor(
    private readonly codec: Codec,
    private readonly longestBody: number,
    private readonly emit: EmitLines,
    private readonly onFault: (fault: string) => void,
  ) {}

  get heldBytes(): number {
    return this.held.length
  }

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && this.fault === undefined; ) {
      at = this.isInBody ? this.readBody(chunk, at) : this.readHeaderLine(chunk, at)
    }
  }

  flush(reason: 'idle' | 'close'): void {
    if (reason === 'idle' || this.fault !== undefined) return
    const rest = this.isInBody ? '' : this.held.bytes.toString().trim()
    if (this.isInBody) this.fail(`stdout ended after ${this.held.length} of a message's ${this.length} bytes`)
    else if (this.headerBytes > 0) this.fail("stdout ended in a message's header")
    else if (rest) this.fail(`stdout ended with ${quote(rest)}, which is no whole header; ${REMEDY}`)
  }

  private readHeaderLine(chunk: Buffer, start: number): number {
    const newline = chunk.indexOf(LF, start)
    const end = newline < 0 ? chunk.length : newline + 1
    if (this.headerBytes + this.held.length + end - start > LONGEST_HEADER) {
      this.fail(`stdout has a header of more than ${LONGEST_HEADER} bytes; ${REMEDY}`)
      return end
    }
    this.held.append(chunk.subarray(start, end))
    if (newline < 0) return end
    const size = this.held.length
    // This takes a byte-order mark off too.
    const line = this.held.bytes.toString().trim()
    this.held.reset()
    if (line) this.readField(line, size)
    // Some programs print a newline after each body.
    else if (this.headerBytes > 0) this.endHeader()
    return end
  }

  private readField(line: string, size: number): void {
    const [, name, written = ''] = FIELD.exec(line) ?? []
    const value = written.trim()
    this.headerBytes += size
    if (name === undefined) this.fail(`stdout has ${quote(line)} where a header belongs; ${REMEDY}`)
    else if (name.toLowerCase() !== 'content-length') return
    else if (!/^\d+$/.test(value))
      this.fail(`stdout has the Content-Length ${quote(value)}, which is no count of bytes`)
    else if (Number(value) > this.longestBody) {
      this.fail(`stdout has the Content-Length ${quote(value)}, and stdout.maxLine is ${this.longestBody}; raise that`)
    } else if ((this.length ?? Number(value)) !== Number(value)) this.fail('stdout has a header with two lengths')
    else this.length = Number(value)
  }

  private endHeader(): void {
    this.headerBytes = 0
    if (this.length === undefined) this.fail(`stdout has a header without Content-Length; ${REMEDY}`)
    else if (this.length === 0) this.emitBody(this.held.bytes)
    else this.isInBody = true
  }

  private readBody(chunk: Buffer, start: number): number {
    const length = this.length as number
    const part = chunk.subarray(start, start + length - this.held.length)
    if (part.length < length) this.held.append(part)
    if (part.length === length) this.emitBody(part)
    else if (this.held.length === length) this.emitBody(this.held.bytes)
    return start + part.length
  }

  private emitBody(body: Buffer): void {
    const { text, valid } = this.codec.toUtf8(body)
    const bytes = this.arena.keep(Buffer.concat([text, NEWLINE]))
    const originals = valid ? undefined : new Map([[0, this.arena.copy(body)]])
    this.held.reset()
    this.length = undefined
    this.isInBody = false
    this.emit({ bytes, ends: [bytes.length], kind: 'whole', originals }, 'explicit')
  }

  private fail(fault: string): void {
    this.fault = fault
    this.held.reset()
    this.onFault(fault)
  }
}
