import { DURATION, LONGEST_DURATION_MS } from '../../src/config/units.js'
import { quote } from '../../src/core/errors.js'
import type { StreamName } from '../../src/core/wire.js'
import { UsageError } from '../usage.js'

/** Those of the commands that print output. */
export const OUTPUT_OPTIONS = {
  lines: { type: 'string', short: 'n' },
  follow: { type: 'boolean', short: 'f' },
  streams: { type: 'string' },
  skip: { type: 'boolean' },
} as const

export function countFlag(flag: string, value: string | undefined): number | undefined {
  if (value === undefined) return undefined
  if (/^\d{1,15}$/.test(value)) return Number(value)
  throw new UsageError(`${flag} takes a whole number, not ${quote(value)}.`)
}

/** In milliseconds. */
export function durationFlag(flag: string, value: string | undefined): number | undefined {
  if (value === undefined) return undefined
  const milliseconds = DURATION.parse(value)
  if (milliseconds !== undefined && milliseconds <= LONGEST_DURATION_MS) return milliseconds
  throw new UsageError(
    `${flag} takes ${DURATION.example}, of at most ${DURATION.format(LONGEST_DURATION_MS)}, not ${quote(value)}.`,
  )
}

export function streamsFlag(value: string | undefined): StreamName[] | undefined {
  if (value === undefined) return undefined
  const streams = value.split(',')
  if (streams.every((stream) => stream === 'stdout' || stream === 'stderr')) return streams
  throw new UsageError(`--streams takes stdout, stderr or stdout,stderr, not ${quote(value)}.`)
}
