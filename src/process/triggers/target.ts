import type { ChildSet } from '../../child/child-set.js'
import type { ProcessConfig } from '../../config/schema.js'
import type { ProcessStatus, StopCause } from '../../core/wire.js'

/** A process, as its schedule and its watch see it. */
export interface TriggerTarget {
  readonly name: string
  readonly config: ProcessConfig
  readonly children: ChildSet
  readonly life: Pick<ProcessStatus, 'state'>
  start(explicit: boolean): Promise<void>
  restart(cause: StopCause): Promise<void>
}
