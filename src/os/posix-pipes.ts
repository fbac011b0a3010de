import { closeSync, constants, openSync, writeSync, writevSync } from 'node:fs'
import { errnoOf } from '../core/errors.js'
import { F_SETPIPE_SZ, FIONREAD, type Libc, type Watcher } from './libc.js'
import { procLink } from './proc.js'
import type { ProcReader } from './reader.js'
import type { ChildEvents, ChildInput } from './subprocess.js'

const answer = new Int32Array(1)
const WRITABLE = { writable: true } as const

export function askKernel(libc: Libc, fd: number, request: number): number {
  return libc.ioctl(fd, request, answer) === 0 ? (answer[0] as number) : 0
}

/** The writing end of a child's stdin, with no buffer of its own: what it has taken is in the pipe. */
export class InputPipe implements ChildInput {
  broken = false
  private closed = false
  private watcher: Watcher | undefined
  private isWatching = false
  /** The watcher is left on from one message to the next, which saves two system calls each. */
  private isWatcherOn = false
  private writes = 0
  private fd: number | undefined

  constructor(
    private readonly libc: Libc,
    fd: number,
    private readonly events: ChildEvents,
    readonly reader: ProcReader,
    private readonly onWrite: () => void,
  ) {
    this.fd = fd
  }

  get name(): string {
    return this.fd === undefined ? '' : procLink(`self/fd/${this.fd}`)
  }

  write(chunks: Buffer[], length: number): number {
    if (this.fd === undefined || this.closed || this.isWatching) return 0
    let taken = 0
    this.writes++
    try {
      taken = chunks.length === 1 ? writeSync(this.fd, chunks[0] as Buffer) : writevSync(this.fd, chunks)
    } catch (error) {
      this.broken = errnoOf(error) !== 'EAGAIN'
      if (this.broken && errnoOf(error) !== 'EPIPE') this.events.fault(error)
    }
    this.onWrite()
    if (taken < length && !this.broken) this.watch()
    return taken
  }

  /** A pipe of one page has one slot, and is writable only when that is empty. */
  shrink(): void {
    if (this.fd !== undefined) this.libc.fcntl(this.fd, F_SETPIPE_SZ, 1)
  }

  awaitEmpty(): void {
    this.watch()
  }

  /** Asked for no event, poll reports only an error, and a pipe's one error is that it has no reader. */
  checkBroken(): void {
    if (this.fd !== undefined && !this.closed) this.broken ||= this.libc.poll(Int32Array.of(this.fd, 0), 1, 0) === 1
  }

  unread(): number {
    return this.fd === undefined ? 0 : askKernel(this.libc, this.fd, FIONREAD)
  }

  /** The child sees the end once the writing end is closed, so a reading end is opened to go on asking. */
  close(): void {
    if (this.closed) return
    let reader: number | undefined
    try {
      if (this.unread() > 0) reader = openSync(`/proc/self/fd/${this.fd}`, constants.O_RDONLY | constants.O_NONBLOCK)
    } catch (error) {
      // Closing blind would count the rest as read. It stays open, and the stop sequence goes on to its signal.
      this.events.fault(error)
      return
    }
    this.release()
    this.fd = reader
  }

  release(): void {
    this.stopWatching()
    this.reader.close()
    if (this.fd !== undefined) closeSync(this.fd)
    this.fd = undefined
    this.closed = true
  }

  private watch(): void {
    if (this.closed || this.fd === undefined) return
    this.isWatching = true
    if (this.isWatcherOn) return
    this.isWatcherOn = true
    const becameWritable = (): void => void setImmediate(() => this.tellWritable())
    if (this.watcher) this.watcher.start(WRITABLE, becameWritable)
    else this.watcher = this.libc.watchWritable(this.fd, becameWritable)
  }

  private tellWritable(): void {
    const { writes } = this
    this.isWatching = false
    this.events.writable()
    if (this.isWatching && this.writes > writes) return
    this.watcher?.stop()
    if (!this.isWatching) {
      this.isWatcherOn = false
      return
    }
    // Writable but not empty: the child has made its pipe larger, and the event would come again at once.
    setTimeout(() => {
      this.isWatcherOn = false
      this.watch()
    }, 1)
  }

  private stopWatching(): void {
    this.watcher?.close()
    this.watcher = undefined
    this.isWatching = false
  }
}
