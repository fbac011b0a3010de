import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { isScalar } from 'yaml'
import { quote } from '../core/errors.js'
import { absolutePath } from '../os/working-directory.js'
import type { Field } from './fields.js'
import type { Place } from './place.js'
import { DURATION, LONGEST_DURATION_MS, SIZE, type Unit } from './units.js'

export const MASK = '********'

/** Any value may be a `${VAR}`, so an editor must accept one where a number or a choice belongs. */
const VARIABLE_SCHEMA = { type: 'string', pattern: '\\$\\{' }

interface ScalarKind<T> {
  expected: string
  schema: Record<string, unknown>
  placeholder: T
  parse(text: string, place: Place): T | undefined
  show?(value: T): unknown
  secret?: boolean
  /** Taken as written, with no `${VAR}`. */
  literal?: boolean
}

export function scalar<T>(kind: ScalarKind<T>): Field<T> {
  return {
    schema: kind.literal ? kind.schema : { anyOf: [kind.schema, VARIABLE_SCHEMA] },
    read(place: Place): T {
      const written = place.written()
      if (written === undefined) {
        const found = place.isNull ? 'nothing' : 'a list or mapping; if it is text, put quotes around it'
        place.fail(place.node ? `expected ${kind.expected}, found ${found}` : `is required: give ${kind.expected}`)
        return kind.placeholder
      }
      const text = kind.literal ? written : place.expand(written, kind.secret ?? false)
      if (text === undefined) return kind.placeholder
      const value = text.includes('\0') ? undefined : kind.parse(text, place)
      if (value !== undefined) return value
      const found = text === '' ? 'an empty value' : kind.secret ? 'something else' : quote(text)
      place.fail(`expected ${kind.expected}, found ${found}`)
      return kind.placeholder
    },
    show: (value: T) => (kind.show ? kind.show(value) : kind.secret ? MASK : value),
  }
}

export function text(expected = 'text', pattern?: RegExp, traits?: Partial<ScalarKind<string>>): Field<string> {
  return scalar({
    expected,
    schema: pattern ? { type: 'string', pattern: pattern.source } : { type: ['string', 'number', 'boolean'] },
    placeholder: '',
    parse: (value) => (!pattern || pattern.test(value) ? value : undefined),
    ...traits,
  })
}

export const secret: Field<string> = text('a token of visible ASCII characters with no spaces', /^[!-~]+$/, {
  secret: true,
})

const writtenPath = text('a path', /./, {
  parse: (value, place) => (value ? absolutePath(place.reading.baseDir, withHome(value, place)) : undefined),
})

export const path: Field<string> = {
  ...writtenPath,
  // To YAML, a lone ~ is null.
  read: (place: Place) =>
    writtenPath.read(place.isNull && isScalar(place.node) && place.node.source === '~' ? place.holding('~') : place),
}

/** Puts the home folder in place of a leading `~`, unless the path exists as it is written. */
export function withHome(written: string, place: Place): string {
  if (!/^~(\/|$)/.test(written)) {
    if (/^~[\w.-]+\//.test(written)) place.warn("~USER is not looked up; for that user's home, write its full path")
    return written
  }
  if (!existsSync(absolutePath(place.reading.baseDir, written))) {
    return join(place.reading.env?.HOME || homedir(), written.slice(1))
  }
  place.warn('this is taken to be in the folder named ~ beside the file; write ./~ for that, or the full path of home')
  return written
}

export const boolean: Field<boolean> = scalar({
  expected: 'true or false',
  schema: { anyOf: [{ type: 'boolean' }, { enum: ['yes', 'no', 'on', 'off'] }] },
  placeholder: false,
  parse: (value) => (/^(true|yes|on)$/i.test(value) ? true : /^(false|no|off)$/i.test(value) ? false : undefined),
})

export function choice<const T extends string>(...choices: [T, ...T[]]): Field<T> {
  return scalar({
    expected: `one of ${choices.join(', ')}`,
    schema: { enum: choices },
    placeholder: choices[0],
    parse: (value) => choices.find((one) => one === value),
  })
}

export function integer(minimum: number, maximum: number): Field<number> {
  return scalar({
    expected: `a whole number from ${minimum} to ${maximum}`,
    schema: { type: 'integer', minimum, maximum },
    placeholder: minimum,
    parse: (value) => (/^\d+(\.0+)?$/.test(value) ? between(Number(value), minimum, maximum) : undefined),
  })
}

export function duration(minimum = 0): Field<number> {
  return measure(DURATION, minimum, LONGEST_DURATION_MS, 'string')
}

export function size(minimum: number, maximum: number): Field<number> {
  return measure(SIZE, minimum, maximum, ['string', 'integer'])
}

function measure(unit: Unit, minimum: number, maximum: number, type: string | string[]): Field<number> {
  return scalar({
    expected: `${unit.example}, from ${unit.format(minimum)} to ${unit.format(maximum)}`,
    schema: {
      anyOf: [
        { type, pattern: unit.pattern.source },
        { type: 'string', pattern: unit.anySpelling.source },
        ...(minimum === 0 ? [{ const: 0 }] : []),
      ],
    },
    placeholder: minimum,
    parse: (value) => between(unit.parse(value), minimum, maximum),
    show: unit.format,
  })
}

function between(value: number | undefined, minimum: number, maximum: number): number | undefined {
  return value !== undefined && value >= minimum && value <= maximum ? value : undefined
}
