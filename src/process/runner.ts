import type { Child, ChildOptions } from '../child/child.js'
import type { ChildSet } from '../child/child-set.js'
import type { Stdio } from '../child/stdio.js'
import type { ProcessConfig } from '../config/schema.js'
import type { StopCause } from '../core/wire.js'
import type { RunInput } from '../input/run-input.js'
import { pollUntil } from '../util/deadline.js'
import type { Life } from './local.js'

/** Starts and stops the children behind a shared process: one, or its replicas. */
export interface Runner {
  readonly life: Omit<Life, 'flush'>
  /** A run will follow with no further command. */
  readonly due: boolean
  /** It has been started, and has neither been stopped nor come to an end. */
  readonly isActive: boolean
  /** Whether messages may wait for it though no run has its stdin open. */
  readonly isAccepting: boolean
  start(explicit: boolean): Promise<void>
  /** With `holdInput`, a run stays due and messages wait for it. */
  stop(holdInput?: boolean): Promise<void>
  restart(cause?: StopCause): Promise<void>
}

export interface RunnerHost {
  readonly config: ProcessConfig
  readonly children: ChildSet
  readonly stdio: Stdio
  /** What its children have in common. */
  readonly childOptions: Required<Pick<ChildOptions, 'protocol' | 'dependencies' | 'stateChanged' | 'idle'>>
}

export class OneChild implements Runner {
  readonly child: Child

  constructor({ config, children, childOptions }: RunnerHost, due: boolean) {
    this.child = children.add(config, childOptions)
    this.child.due = due
  }

  get life(): Runner['life'] {
    const { state, run, runNumber, lastExit } = this.child
    const startedAt = run ? new Date(run.startedAt).toISOString() : null
    return { state, pid: run?.pid ?? null, run: runNumber, lastExit, startedAt }
  }

  get due(): boolean {
    return this.child.due
  }

  get isActive(): boolean {
    return this.child.isActive
  }

  get isAccepting(): boolean {
    const { due, isFailing, isActive, run } = this.child
    // With `ack`, what finds no next run is kept as a dead letter.
    return due || (isFailing && (isActive || run?.answers !== undefined))
  }

  start(explicit: boolean): Promise<void> {
    return this.child.start(explicit)
  }

  stop(holdInput?: boolean): Promise<void> {
    return this.child.stop(holdInput)
  }

  restart(cause?: StopCause): Promise<void> {
    return this.child.restart(cause)
  }
}

const FINISH_MS = 300_000
const UNSEEN_START_MS = 1000

/** Gives the child nothing more, and settles once it has finished what it holds, or has had five minutes for that. */
export async function finishWork(child: Child): Promise<void> {
  if (child.run) child.run.input.lastOrder = 0
  await untilInput(child, ({ isFree, load, inFlight }) => isFree || load + inFlight.read === 0)
}

/** Restarts the child, and says whether its new run got as far as its input. */
export async function comesUpAgain(child: Child, cause?: StopCause): Promise<boolean> {
  await child.restart(cause)
  const { run } = child
  // A probe has said so, and a server may never look at its input.
  if (run?.config.ready?.line === null) return child.state === 'running'
  await untilInput(child, (input) => input.isStarted && (input.inFlight.read > 0 || input.reader.isWaiting(true)))
  // Where waiting cannot be seen, as in a child that has just died, it must last a moment instead.
  await untilInput(child, ({ inFlight, reader }) => inFlight.read > 0 || reader.hasWaited, UNSEEN_START_MS)
  // One that ended on a message did come up.
  return run !== undefined && (run.input.inFlight.read > 0 || (child.run === run && child.state === 'running'))
}

/** Settles once `condition` holds for the input of the child's present run, or that run is stopping. */
function untilInput(child: Child, condition: (input: RunInput) => boolean, timeout = FINISH_MS): Promise<void> {
  const { run } = child
  return pollUntil(timeout, () => !run || child.run !== run || child.state === 'stopping' || condition(run.input))
}
