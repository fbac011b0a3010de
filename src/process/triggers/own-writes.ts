import { realpathSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { familyOf, filesWrittenBy } from '../../os/proc.js'
import { BoundedMap } from '../../util/bounded-map.js'
import type { TriggerTarget } from './target.js'

const RUNS_IN_A_ROW = 5
const TOLERANCE_MS = 400
/** Once a file is known to be the child's, a slow start must not undo that. */
const KNOWN_TOLERANCE_MS = 2000
const MOST_FILES = 10_000

interface WriteTiming {
  /** The start of the run in which the file last changed, and how far into that run it first did. */
  runStart: number
  offset: number
  runsInARow: number
  /** How many restarts the watch had made by then. */
  restarts: number
}

/** Files that differ only in their digits, such as a pid or a date, are one series. */
export function seriesOf(path: string): string {
  return join(dirname(path), basename(path).replace(/\d+/g, '#'))
}

/**
 * Tells what a process writes from what others do, since the kernel's events do not say. A file is the process's own
 * while it has it open for writing, or once it has changed at the same moment of several runs in a row.
 */
export class OwnWrites {
  private readonly timings = new BoundedMap<string, WriteTiming>(MOST_FILES)
  private restarts = 0
  private open = { runStart: 0, paths: new Set<string>() }

  constructor(private readonly process: TriggerTarget) {}

  /** Takes note of a change, and says whether it is the process's own by its timing. */
  isOwnByTiming(path: string): boolean {
    const { name, children } = this.process
    const series = seriesOf(path)
    const runStart = children.lastStartAt
    const last = this.timings.get(series)
    if (last?.runStart === runStart) return last.runsInARow >= RUNS_IN_A_ROW
    const offset = Date.now() - runStart
    const runsInARow = last && this.continues(last, offset) ? last.runsInARow + 1 : 1
    this.timings.set(series, { runStart, offset, runsInARow, restarts: this.restarts })
    if (runsInARow === RUNS_IN_A_ROW) {
      const finding = `${JSON.stringify(path)} changed at the same moment of ${RUNS_IN_A_ROW} runs in a row`
      const outcome = "so it is taken for the process's own and causes no restart; exclude it from watch with !"
      children.logger.warn({ process: name }, `${finding}, ${outcome}`)
    }
    return runsInARow >= RUNS_IN_A_ROW
  }

  noteRestart(): void {
    this.restarts++
  }

  /** Those of `paths` that neither the gateway nor the present runs have been seen to hold open for writing. */
  notHeldOpen(paths: string[]): string[] {
    const { children } = this.process
    if (this.open.runStart !== children.lastStartAt || this.open.paths.size > MOST_FILES) {
      this.open = { runStart: children.lastStartAt, paths: new Set() }
    }
    const known = this.open.paths
    const unknown = paths.filter((path) => !known.has(path))
    if (unknown.length === 0) return unknown
    const writers = [...children].flatMap(({ run }) => (run?.pid ? familyOf(run.pid) : []))
    const written = new Set(['self', ...writers].flatMap(filesWrittenBy))
    for (const path of unknown) if (written.has(realPath(path))) known.add(path)
    return unknown.filter((path) => !known.has(path))
  }

  private continues(last: WriteTiming, offset: number): boolean {
    const isKnown = last.runsInARow >= RUNS_IN_A_ROW
    // Replicas start one by one, and a file of each may cause a restart before this one is written again.
    const hasMissedARun = this.restarts - last.restarts > Math.max(1, this.process.children.size)
    const tolerance = (isKnown ? KNOWN_TOLERANCE_MS : TOLERANCE_MS) + offset / 50
    return (isKnown || !hasMissedARun) && Math.abs(offset - last.offset) <= tolerance
  }
}

function realPath(path: string): string {
  try {
    return realpathSync.native(path)
  } catch {
    // It has been deleted since.
    return path
  }
}
