import type { ProcessConfig } from '../config/schema.js'
import type { ProcessState, RunEnd } from '../core/wire.js'

/** The whole machine: each state, and those that may follow it. */
export const TRANSITIONS: Record<ProcessState, readonly ProcessState[]> = {
  // `failed` without a run means that a dependency has failed.
  stopped: ['starting', 'failed'],
  starting: ['running', 'stopping', 'backoff', 'exited', 'failed'],
  running: ['stopping', 'backoff', 'exited', 'failed'],
  // A run that was stopped for not becoming ready has failed, and its restart policy applies.
  stopping: ['stopped', 'backoff', 'failed'],
  backoff: ['starting', 'stopped'],
  exited: ['starting', 'failed'],
  failed: ['starting', 'failed'],
}

/** A run that lasts this long was no part of a crash loop. */
export const STABLE_RUN_MS = 10_000

function isClean(end: RunEnd): boolean {
  return end.code === 0 && end.error === undefined
}

export function wantsRestart(end: RunEnd, { restart }: ProcessConfig): boolean {
  return restart === 'always' || (restart === 'on-failure' && !isClean(end))
}

/** What follows a run that nobody asked to stop. */
export function stateAfter(end: RunEnd, config: ProcessConfig, restartsInARow: number): ProcessState {
  if (wantsRestart(end, config) && restartsInARow < (config.maxRestarts ?? Number.POSITIVE_INFINITY)) return 'backoff'
  return isClean(end) ? 'exited' : 'failed'
}

/** Doubles from `min` to `max`, with jitter so that processes that fell together do not rise together. */
export function backoffDelay({ min, max }: ProcessConfig['backoff'], restartsInARow: number): number {
  const ceiling = Math.min(max, min * 1.25 * 2 ** Math.min(restartsInARow, 40))
  return ceiling - Math.random() * (ceiling - Math.max(Math.min(min, max), ceiling * 0.8))
}
