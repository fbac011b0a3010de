import { DURATION } from '../config/units.js'
import { GatewayError } from '../core/errors.js'
import { causeOfEnd } from '../core/run-end.js'
import type { RunEnd } from '../core/wire.js'
import type { InputBatch } from '../input/batch.js'
import type { ProtocolHost } from './host.js'

/** The most requests that may be open or waiting at one process or address book. */
export const MOST_REQUESTS = 10_000

export function tooManyRequests(name: string): GatewayError {
  return new GatewayError(
    'queue_full',
    `Too many requests are waiting for ${name}. Retry later, or send fewer at once.`,
  )
}

export function emptyRequest(): GatewayError {
  return new GatewayError('bad_request', 'The body holds no message. Send at least one line.')
}

export function endedFirst(name: string, end?: RunEnd): GatewayError {
  const cause = end && causeOfEnd(end)
  return new GatewayError(
    'process_exited',
    `${name} ended before it replied${cause ? ` (${cause})` : ''}. Its output may say why; retry once it is running.`,
  )
}

export type Progress = 'waiting' | 'unread' | 'silent' | 'printed'

/** Says how far the request got, since each stage has its own remedy. */
export function timedOut(
  host: ProtocolHost,
  batch: InputBatch | undefined,
  timeout: number,
  progress: Progress,
): GatewayError {
  const { name, config } = host.stdio
  const { state } = host.life
  const unfinishedLine = (host.children.takerOf(batch)?.run?.heldBytes ?? 0) > 0
  const buffering =
    config.stdout.buffering === 'tty'
      ? 'It already has a terminal, so it may need longer, or may buffer its input.'
      : 'If it buffers its output, run it with --tty (stdout.buffering: tty); if it needs longer, raise timeout.'
  const causes: Record<Progress, string> = {
    waiting: `it was still waiting for its turn (${name} is ${state}) and was never sent. Retry, or raise timeout.`,
    unread: `${name} has not read it. The child is busy or hung; raise timeout, or restart it.`,
    silent: unfinishedLine
      ? `${name} read it and printed no whole line. To take text without a newline as a reply, set stdout.partialAfter.`
      : `${name} read it and printed nothing. ${buffering}`,
    printed: `${name} read it and printed something, but not the whole reply. Check what you wait for, or raise timeout.`,
  }
  return new GatewayError('timeout', `No reply within ${DURATION.format(timeout)}: ${causes[progress]}`)
}
