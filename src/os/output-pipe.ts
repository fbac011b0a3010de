import { readSync } from 'node:fs'
import { Socket } from 'node:net'
import { ReadStream } from 'node:tty'
import { errnoOf } from '../core/errors.js'
import { F_SETPIPE_SZ, type Libc } from './libc.js'

const USUAL_PIPE_BYTES = 64 * 1024
const LARGE_PIPE_BYTES = 256 * 1024
/** Past 64 MiB of pipes for one user, Linux gives that user's new pipes two pages each. */
const MOST_LARGE_PIPES = 32
/** The most that a pipe can be made to hold. More than that comes from a descendant that left the group. */
const MOST_DRAINED = 1024 * 1024
/** After so many reads that each came within `apart` ms, with no input between them, so many wait a millisecond. */
const TRICKLE = { reads: 32, apart: 0.2, rests: 64 }

/** Every read lands here and is copied out before the next. */
const scratch = Buffer.allocUnsafeSlow(LARGE_PIPE_BYTES)
let largePipes = 0

/** The reading end of a child's stdout or stderr. */
export class OutputPipe {
  private readonly socket: Socket
  private isLarge = false
  private isPaused = false
  private rest: NodeJS.Timeout | undefined
  private quickReads = 0
  private readAt = 0

  constructor(
    private readonly libc: Libc,
    private readonly fd: number,
    isTerminal: boolean,
    private readonly onData: (bytes: Buffer) => void,
    onEnd: (error?: Error) => void,
  ) {
    const callback = (length: number): boolean => {
      onData(scratch.subarray(0, length))
      if (!isTerminal) this.adapt(length)
      return true
    }
    const options = { readable: true, writable: false, onread: { buffer: scratch, callback } }
    this.socket = isTerminal ? new ReadStream(fd, options) : new Socket({ fd, ...options })
    this.socket.on('end', onEnd).on('error', onEnd).resume()
  }

  get ended(): boolean {
    return this.socket.readableEnded || this.socket.destroyed
  }

  setPaused(paused: boolean): void {
    this.isPaused = paused
    if (paused) this.socket.pause()
    else if (!this.rest) this.socket.resume()
  }

  /** The child has been sent something, so what it prints next may be awaited. */
  expectReply(): void {
    this.quickReads = 0
  }

  /** Reads what is left, paused or not, and closes. */
  drain(): void {
    clearTimeout(this.rest)
    if (this.isLarge) largePipes--
    this.isLarge = false
    try {
      for (let total = 0, length = 1; !this.ended && length > 0 && total <= MOST_DRAINED; total += length) {
        length = readSync(this.fd, scratch)
        if (length > 0) this.onData(scratch.subarray(0, length))
      }
    } catch (error) {
      if (errnoOf(error) !== 'EAGAIN') throw error
    } finally {
      this.socket.destroy()
    }
  }

  /**
   * The cost of output is for each read. A child that fills its pipe gets a larger one. One that keeps writing a line
   * at a time spends most of its time waking the gateway, so its lines are left to gather.
   */
  private adapt(length: number): void {
    if (length >= USUAL_PIPE_BYTES) this.enlarge()
    if (length >= (this.isLarge ? LARGE_PIPE_BYTES : USUAL_PIPE_BYTES) / 2) this.quickReads = 0
    if (this.quickReads < TRICKLE.reads) {
      // The first read after a message, which may be all that there is, does not ask for the time.
      const now = this.quickReads === 0 ? 0 : performance.now()
      this.quickReads = this.quickReads < 2 || now - this.readAt < TRICKLE.apart ? this.quickReads + 1 : 1
      this.readAt = now
      return
    }
    this.quickReads = (this.quickReads + 1) % (TRICKLE.reads + TRICKLE.rests)
    this.socket.pause()
    this.rest ??= setTimeout(() => {
      this.rest = undefined
      this.setPaused(this.isPaused)
    }, 1)
  }

  private enlarge(): void {
    if (this.isLarge || largePipes >= MOST_LARGE_PIPES || this.socket.destroyed) return
    this.isLarge = this.libc.fcntl(this.fd, F_SETPIPE_SZ, LARGE_PIPE_BYTES) > 0
    largePipes += Number(this.isLarge)
  }
}
