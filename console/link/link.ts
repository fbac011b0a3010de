import type { Receipt, StreamEvent } from '../../client/index.js'

/** The console's connection to one process. */
export interface Link {
  send(message: string | Uint8Array): Promise<Receipt>
  close(): void
}

export interface OutputSink {
  add(event: StreamEvent): void
  /** A line of the console's own among the child's. */
  mark(text: string): void
  /** A standing note, until the next one. */
  note(text: string): void
}
