import { existsSync } from 'node:fs'
import { open, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { messageOf } from '../core/errors.js'
import type { Logger } from '../core/logger.js'
import { Warnings } from '../core/warnings.js'

/**
 * An empty file that says: this process's children may have seen more messages than the database knows. A full disk
 * still takes an empty file, so the children can carry on, and the next start counts all that is pending as repeats.
 */
export class UnrecordedMark {
  /** The children may be given messages without a record of that. */
  isSet = false
  /** Settles once the file is as it was last asked to be. */
  settled: Promise<void> = Promise.resolve()
  private readonly file: string
  private readonly warnings: Warnings
  private exists: boolean
  private isWanted = false

  constructor(
    private readonly dir: string,
    name: string,
    logger: Logger,
  ) {
    this.file = markFile(dir, name)
    this.exists = existsSync(this.file)
    this.warnings = new Warnings(logger, { process: name })
  }

  set(then: () => void): void {
    this.isWanted = true
    this.inTurn('its stored messages wait, since a repeat of them could not be counted', async () => {
      if (!this.isWanted || this.isSet) return
      await (await open(this.file, 'w', 0o600)).close()
      this.exists = true
      this.isSet = this.isWanted
      then()
      const folder = await open(this.dir, 'r')
      await folder
        .sync()
        .catch((error) => this.warn('after a power cut, repeats may not be counted', error))
        .finally(() => folder.close())
    })
  }

  /** The database takes records again. The file goes once they are complete. */
  unset(isRecorded: boolean): void {
    const mayExist = this.exists || this.isWanted
    this.isWanted = false
    this.isSet = false
    if (!isRecorded || !mayExist) return
    this.inTurn('the next start will count too many repeats', async () => {
      await rm(this.file, { force: true })
      this.exists = false
    })
  }

  private inTurn(consequence: string, work: () => Promise<void>): void {
    this.settled = this.settled.then(work).catch((error) => this.warn(consequence, error))
  }

  private warn(consequence: string, error: unknown): void {
    this.warnings.warn(consequence, () => `${messageOf(error)}; ${consequence}`)
  }
}

/** Capitals are marked, since a file system may not tell them from small letters. */
export function markFile(dir: string, name: string): string {
  return join(dir, `${name.replace(/[A-Z]/g, '+$&')}.unrecorded`)
}
