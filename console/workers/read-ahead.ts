import { plural } from '../../client/format.js'
import type { ProcessStatus } from '../../client/index.js'
import { byId, setText } from '../dom.js'

/** Each process's first hint, which later failures leave alone. It is empty once it has been dismissed. */
const hints = new Map<string, string>()

export function attachReadAheadHint(name: string, signal: AbortSignal): void {
  const dismiss = (): void => {
    hints.set(name, '')
    byId('read-ahead').hidden = true
  }
  byId('dismiss').addEventListener('click', dismiss, { signal })
}

export function showReadAheadHint(status: ProcessStatus): void {
  const { name, pace, ack } = status
  const hint = pace || ack ? undefined : (hints.get(name) ?? hintFor(status))
  if (hint) hints.set(name, hint)
  setText(byId('read-ahead-text'), hint ?? '')
  byId('read-ahead').hidden = !hint
}

function hintFor({ lastExit, state }: ProcessStatus): string | undefined {
  if (!lastExit) return undefined
  const { code, signal, error, read = 0, printed = 0 } = lastExit
  const wasStopped = state === 'stopped' || signal === 'SIGTERM'
  const hasFailed = error !== undefined || (code !== 0 && !wasStopped)
  if (!hasFailed || read <= printed) return undefined
  return (
    `A run failed after it had read ${plural(read, 'message')} and printed ${plural(printed, 'line')}, ` +
    'so what it had read ahead may be lost. ' +
    'Set "stdin.pace" to give it one message at a time, or "ack" to keep each until it is answered.'
  )
}
