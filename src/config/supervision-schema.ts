import { join } from 'node:path'
import { absolutePath } from '../os/working-directory.js'
import { cronOf, problemWithCron } from './cron.js'
import { type Field, list, named, nullable, optional, required, section, type ValueOf } from './fields.js'
import type { Place } from './place.js'
import { command, regularExpression } from './program-fields.js'
import { choice, duration, integer, MASK, scalar, size, text, withHome } from './scalars.js'

/** In a probe's address, it is left for each run to fill in. */
export const REPLICA_VARIABLE = '${LINEGATE_REPLICA}'

function address(expected: string, isValid: (address: string) => boolean): Field<string> {
  return scalar({
    expected,
    schema: { type: 'string' },
    placeholder: '',
    literal: true,
    parse(written: string, place: Place): string | undefined {
      const escaped = written.replace(/\$?\$\{LINEGATE_REPLICA\}/g, () => `$${REPLICA_VARIABLE}`)
      const value = place.expand(escaped, false)
      if (value === undefined) return ''
      return isValid(value.replaceAll(REPLICA_VARIABLE, '0')) ? value : undefined
    },
    show: (value: string) => value.replace(/^(\w+:\/\/[^/:@]*:)[^/]*@/, `$1${MASK}@`),
  })
}

/** Takes `HOST:PORT` or `[IPV6]:PORT`. */
export function hostAndPort(written: string): { host: string; port: number } | undefined {
  const [, bracketed, name, digits] = /^(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):(\d+)$/.exec(written) ?? []
  const port = Number(digits)
  return port >= 1 && port <= 65535 ? { host: (bracketed ?? name) as string, port } : undefined
}

const url = address('a URL, such as http://127.0.0.1:9000/up', (one) => /^https?:\/\//i.test(one) && URL.canParse(one))
const endpoint = address('HOST:PORT, such as 127.0.0.1:9000', (one) => hostAndPort(one) !== undefined)

const probeCommand: typeof command = {
  ...command,
  read(place: Place): string | string[] {
    const words = command.read(place)
    if (words[0] === 'CMD') place.fail("CMD is Compose's word; remove it")
    if (words[0] === 'CMD-SHELL') place.fail("CMD-SHELL is Compose's word; write only the line, as a string")
    return words
  },
}

const probes = {
  http: optional(nullable(url), null, 'A URL that must answer a GET with a status from 200 to 399.'),
  tcp: optional(nullable(endpoint), null, 'A HOST:PORT that must take a connection.'),
  exec: optional(
    nullable(probeCommand),
    null,
    "A command that must exit with 0. It has the child's cwd, env and user.",
  ),
}

export type ProbeConfig = { [Kind in keyof typeof probes]: ValueOf<(typeof probes)[Kind]> }

function withOneOf<T extends object>(kinds: (keyof T & string)[], field: Field<T>): Field<T> {
  return {
    ...field,
    read(place: Place): T {
      const value = field.read(place)
      const given = kinds.filter((kind) => value[kind] !== null)
      if (given.length === 0) place.fail(`needs one of ${kinds.join(', ')}`)
      if (given.length > 1) place.fail(`has ${given.join(' and ')}; give only one of them`)
      return value
    },
  }
}

const ready = section({
  line: optional(nullable(regularExpression), null, 'A regular expression for a line on stdout or stderr.'),
  ...probes,
  every: optional(duration(10), '250ms', 'The wait between two probes.'),
  timeout: optional(duration(1), '30s', 'A run that is not ready by then has failed.'),
})

const live = section({
  ...probes,
  every: optional(duration(10), '10s', 'The wait between two probes.'),
  timeout: optional(duration(1), '2s', 'A probe that takes longer has failed.'),
  failures: optional(integer(1, 1e6), 3, 'After so many failed probes in a row, the run has failed.'),
})

export type Condition = 'running' | 'completed'

const conditions = choice('running', 'completed')
const condition: Field<Condition> = {
  ...conditions,
  read(place: Place): Condition {
    if (!place.entries()) return conditions.read(place)
    place.fail('write running or completed straight after the name; running waits for ready, as service_healthy does')
    return 'running'
  },
}

/** A mapping of names to what each must be, or a list of those that must be running. */
export function dependencies(
  name: Field<string>,
  names: { pattern: RegExp; rule: string },
): Field<Map<string, Condition>> {
  const asList = list(name)
  const asMap = named(condition, names)
  return {
    schema: { anyOf: [asList.schema, asMap.schema] },
    read: (place: Place) =>
      place.entries() ? asMap.read(place) : new Map(asList.read(place).map((one) => [one, 'running'])),
    show: (value: Map<string, Condition>) =>
      [...value.values()].includes('completed') ? asMap.show(value) : [...value.keys()],
  }
}

/** The folder is kept apart, since its name may hold what would be a wildcard. */
export interface WatchPattern {
  folder: string
  pattern: string
  excludes: boolean
}

const watchPattern = scalar<WatchPattern>({
  expected: 'a file, a folder or a glob, such as "src/**/*.py"',
  schema: { type: 'string', pattern: '[^!]' },
  placeholder: { folder: '', pattern: '', excludes: false },
  parse(written: string, place: Place): WatchPattern | undefined {
    const pattern = withHome(written.replace(/^!/, ''), place)
    return pattern ? { folder: absolutePath(place.reading.baseDir), pattern, excludes: written[0] === '!' } : undefined
  },
  show: ({ folder, pattern, excludes }) =>
    (excludes ? '!' : '') + (pattern[0] === '/' ? pattern : join(folder, pattern)),
})
const watchList = list(watchPattern)

const watch: Field<WatchPattern[]> = {
  ...watchList,
  schema: { anyOf: [watchList.schema, watchPattern.schema] },
  read(place: Place): WatchPattern[] {
    if (/^(true|false)$/.test(place.written() ?? '')) place.fail('expected the files to watch, such as [src] or ["."]')
    const patterns = place.written() === undefined ? watchList.read(place) : [watchPattern.read(place)]
    if (patterns.length > 0 && patterns.every(({ excludes }) => excludes))
      place.fail('only excludes; add what to watch')
    return patterns
  },
}

const timezone = text('a time zone, such as Europe/Berlin or UTC', /./, {
  placeholder: 'UTC',
  parse(timeZone: string): string | undefined {
    try {
      return new Intl.DateTimeFormat('en', { timeZone }) && timeZone
    } catch {
      return undefined
    }
  },
})

const cron = text('a cron expression, such as "0 3 * * *"', /\S/, {
  parse(written: string, place: Place): string {
    const problem = problemWithCron(written)
    if (problem) place.fail(`expected a cron expression, such as "0 3 * * *": ${problem}`)
    else if (!cronOf({ cron: written, timezone: null }).nextRun()) place.fail('names a date that never comes')
    return written
  },
})

const fullSchedule = section({
  cron: required(cron, 'Minute, hour, day, month and weekday, perhaps with seconds in front.'),
  timezone: optional(nullable(timezone), null, "An IANA time zone; null for the gateway's own."),
})

const schedule: Field<ValueOf<typeof fullSchedule> | null> = {
  ...nullable(fullSchedule),
  schema: { anyOf: [fullSchedule.schema, cron.schema, { type: 'null' }] },
  read: (place: Place) =>
    place.isNull ? null : place.entries() ? fullSchedule.read(place) : { cron: cron.read(place), timezone: null },
}

/** The keys of a process that start and stop its runs. */
export const supervisionKeys = {
  ready: optional(
    nullable(withOneOf(['line', 'http', 'tcp', 'exec'], ready)),
    null,
    'The process is starting until a line matches or a probe passes.',
  ),
  live: optional(nullable(withOneOf(['http', 'tcp', 'exec'], live)), null, 'A probe that a run must keep passing.'),
  maxMemory: optional(nullable(size(2 ** 20, 2 ** 44)), null, 'A run with more resident, descendants too, has failed.'),
  maxRuntime: optional(nullable(duration(1)), null, 'A run that lasts longer has failed.'),
  watch: optional(watch, [], 'Files, folders and globs whose change restarts the process; ! excludes.'),
  schedule: optional(schedule, null, 'The times at which the process starts.'),
}

/** A scheduled process starts at no other time, unless its `start` or `restart` says so. */
export function withScheduleDefaults<T extends { schedule: unknown }>(process: Field<T>): Field<T> {
  return {
    ...process,
    read(place: Place): T {
      const config = process.read(place)
      const written = config.schedule ? place.entries() : undefined
      if (!written) return config
      return {
        ...config,
        ...(!written.has('start') && { start: 'manual' }),
        ...(!written.has('restart') && { restart: 'never' }),
      }
    },
  }
}
