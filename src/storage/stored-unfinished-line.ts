import type { Writer } from '../input/writer.js'
import type { Change, Database, Saver } from './database.js'
import { blobValue } from './message-rows.js'
import type { Statement } from './statements.js'

export async function readUnfinishedLine(database: Database, process: string): Promise<Buffer> {
  const [row] = await database.read<{ bytes: ArrayBuffer }>(
    'SELECT bytes FROM unfinished_lines WHERE process = ?',
    process,
  )
  return row ? Buffer.from(row.bytes) : Buffer.alloc(0)
}

/** The bytes that a writer holds were accepted too. Without them, the rest of their line would arrive torn. */
export class StoredUnfinishedLine implements Saver {
  /** A transaction that failed in its sync may be on the disk all the same. */
  private isUncertain = false

  constructor(
    private readonly process: string,
    private readonly writer: Writer,
    private saved: Buffer,
  ) {
    writer.unfinishedLine = saved
  }

  collect(): Change {
    const { process, writer } = this
    const bytes = writer.unfinishedLine.equals(this.saved) ? this.saved : Buffer.from(writer.unfinishedLine)
    const statement: Statement =
      bytes.length > 0
        ? ['INSERT OR REPLACE INTO unfinished_lines (process, bytes) VALUES (?, ?)', process, blobValue(bytes)]
        : ['DELETE FROM unfinished_lines WHERE process = ?', process]
    const done = (isSaved: boolean): void => {
      this.isUncertain = !isSaved
      if (isSaved) this.saved = bytes
      // Every write since then is refused, so its sender will repeat it.
      else writer.unfinishedLine = this.saved
    }
    return { statements: bytes !== this.saved || this.isUncertain ? [statement] : [], done }
  }
}
