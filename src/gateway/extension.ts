import type { Config } from '../config/schema.js'
import type { LocalProcess } from '../process/local.js'
import type { Process } from '../process/process.js'

/** Something that plugs into the gateway from above, as the cluster does. The gateway knows it only by this. */
export interface Extension {
  /** Why the gateway should take no traffic now, as a sentence, if that is so. */
  readonly unready?: string | undefined
  /** What it has to tell whoever asked for the last reload. */
  readonly warnings?: string[]
  /** Throws if a reload must not take this configuration. */
  check?(config: Config): Promise<void>
  added?(process: LocalProcess): void
  /** The process has stopped for good, and is forgotten once this settles. */
  removed?(name: string): Promise<void>
  stateChanged?(name: string): void
  /** A reload has made its changes, and starts its processes once this settles. */
  settled?(): Promise<void>
  /** The children have stopped. */
  close(): Promise<void>
}

/** The processes that a gateway answers for, by name. */
export interface ProcessDirectory {
  list(): Process[]
  find(name: string): Process | undefined
}
