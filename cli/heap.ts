import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8'

/** V8 lets 32 MiB of young buffers gather before it frees them, and history holds some more. */
const HEADROOM_BYTES = 56 * 1024 * 1024
const CHECK_MS = 5000

/**
 * V8 sets its next full collection in proportion to the heap, and counts buffers towards it. With the gateway's small
 * heap, a flood would cause one for every few megabytes, and spend half its time on them.
 */
export function keepHeapHeadroom(): void {
  const adjust = (): void => {
    const used = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'old_space')?.space_used_size
    // With 0, V8 chooses for itself again.
    const percent = used && used < HEADROOM_BYTES ? Math.round((100 * HEADROOM_BYTES) / used) : 0
    setFlagsFromString(`--heap-growing-percent=${percent}`)
  }
  adjust()
  setInterval(adjust, CHECK_MS).unref()
}
