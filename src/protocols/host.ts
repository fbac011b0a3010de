import type { ChildSet } from '../child/child-set.js'
import type { Stdio } from '../child/stdio.js'
import type { ProcessStatus } from '../core/wire.js'

/** What a protocol needs of its process. */
export interface ProtocolHost {
  readonly stdio: Stdio
  readonly children: ChildSet
  readonly life: Pick<ProcessStatus, 'state' | 'lastExit'>
}
