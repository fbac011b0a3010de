import { createRequire } from 'node:module'
import type { Cron, CronOptions } from 'croner'

/** As in Vixie cron, a time of day that is written out runs once when the clocks change, even as one of a list. */
const OPTIONS: CronOptions = { mode: '5-or-6-parts', fixedTimeRule: 'no-wildcard', sloppyRanges: true }

/** Not `import`, since a configuration is read synchronously. */
function library(): typeof Cron {
  return (createRequire(import.meta.url)('croner') as typeof import('croner')).Cron
}

/** It only works out times, and sets no timer. */
export function cronOf({ cron, timezone }: { cron: string; timezone: string | null }): Cron {
  return new (library())(cron, timezone === null ? { ...OPTIONS } : { ...OPTIONS, timezone })
}

export function problemWithCron(cron: string): string | undefined {
  // The library would take it for one date.
  if (cron.includes(':')) return 'the minute comes first, then the hour, with a space between them'
  if (cron.trim() === '@reboot') return 'for a run when the gateway starts, remove schedule'
  if (/^(CRON_)?TZ=/.test(cron)) return 'the zone has a key of its own, as in { cron: …, timezone: … }'
  const { length } = cron.trim().split(/\s+/)
  if (length !== 5 && length !== 6 && !/^\s*@\w+\s*$/.test(cron)) {
    return 'it has five fields, or six with seconds in front, as "*/5 * * * *" has for every five minutes'
  }
  const result = library().validate(cron, { ...OPTIONS })
  return result.valid ? undefined : result.message.replace(/^CronPattern: /, '')
}
