import { constants, type Stats } from 'node:fs'
import { type FileHandle, lstat, mkdir, open, realpath, rename, stat, unlink } from 'node:fs/promises'
import { dirname } from 'node:path'
import type { LogFileConfig } from '../config/file-schema.js'
import { errnoOf } from '../core/errors.js'
import { LF } from '../lines/codec.js'
import { NEWLINE } from '../lines/messages.js'

/** Without O_NONBLOCK, opening a FIFO or a serial line could take one of Node's four threads for ever. */
const FLAGS = constants.O_RDWR | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK | constants.O_NOCTTY
const MODE = 0o640

export interface Appended {
  /** How many of the bytes are in the file. */
  length: number
  error?: unknown
}

/** A file that is appended to and rotated between lines. The caller makes one call at a time. */
export class RotatingFile {
  private handle: FileHandle | undefined
  private opened: Stats | undefined
  private size = 0
  private isMidLine = false

  constructor(
    readonly config: LogFileConfig,
    private readonly rotated: () => void,
  ) {}

  /** After an error the file ends with a whole line, and the next call tries afresh. */
  async append(bytes: Buffer): Promise<Appended> {
    const progress = { length: 0 }
    try {
      await this.followPath()
      while (progress.length < bytes.length) {
        const rest = bytes.subarray(progress.length)
        const length = this.roomFor(rest)
        if (length > 0) await this.write(rest.subarray(0, length), progress)
        else await this.rotate()
      }
      return progress
    } catch (error) {
      // The first error is the one to report.
      await Promise.allSettled([this.close()])
      return { ...progress, error }
    }
  }

  async close(): Promise<void> {
    const { handle } = this
    this.handle = undefined
    await handle?.close()
  }

  /** Someone else may have moved, deleted or emptied the file, as logrotate does. */
  private async followPath(): Promise<void> {
    const now = this.handle && (await stat(this.config.path).catch(unlessMissing))
    if (now && now.ino === this.opened?.ino && now.dev === this.opened.dev) this.size = now.size
    else await this.open()
  }

  private async open(): Promise<void> {
    const { path } = this.config
    await this.close()
    await mkdir(dirname(path), { recursive: true })
    this.handle = await open(path, FLAGS, MODE)
    this.opened = await this.handle.stat()
    if (!this.opened.isFile() && !this.opened.isCharacterDevice()) throw new Error('it is not a plain file')
    this.size = this.opened.size
    this.isMidLine = false
    if (this.size === 0) return
    const { buffer } = await this.handle.read(Buffer.alloc(1), 0, 1, this.size - 1)
    if (buffer[0] !== LF) await this.write(NEWLINE, { length: 0 })
  }

  /** How many of the bytes belong in the present file. An empty file takes a line of any length. */
  private roomFor(bytes: Buffer): number {
    const room = this.config.size - this.size
    if (bytes.length <= room || !this.opened?.isFile()) return bytes.length
    const wholeLines = room > 0 ? bytes.lastIndexOf(LF, room - 1) + 1 : 0
    if (wholeLines > 0) return wholeLines
    const end = bytes.indexOf(LF) + 1
    // Output that never ends its line must not grow one file for ever.
    const continuesLine = this.isMidLine && (end > 0 || this.size < 2 * this.config.size)
    return this.size === 0 || continuesLine ? end || bytes.length : 0
  }

  private async write(bytes: Buffer, progress: Appended): Promise<void> {
    const handle = this.handle as FileHandle
    let done = 0
    try {
      while (done < bytes.length) done += (await handle.write(bytes, done)).bytesWritten
      this.isMidLine = bytes.at(-1) !== LF
    } catch (error) {
      // A disk that fills takes a part of a write.
      const torn = done - (bytes.subarray(0, done).lastIndexOf(LF) + 1)
      done -= torn
      if (torn > 0) await handle.truncate(Math.max(0, (await handle.stat()).size - torn))
      throw error
    } finally {
      this.size += done
      progress.length += done
    }
  }

  /** Only the files before the first free number move, so a rotation that fails again and again wears none away. */
  private async rotate(): Promise<void> {
    const { keep } = this.config
    const path = await realpath(this.config.path)
    const numbered = (number: number): string => (number === 0 ? path : `${path}.${number}`)
    let free = Math.min(1, keep)
    while (free < keep && (await lstat(numbered(free)).catch(unlessMissing))) free++
    for (; free > 0; free--) await rename(numbered(free - 1), numbered(free))
    if (keep === 0) await unlink(path)
    this.rotated()
    await this.open()
  }
}

function unlessMissing(error: unknown): undefined {
  if (errnoOf(error) !== 'ENOENT') throw error
}
