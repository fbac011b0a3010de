import { quote } from '../core/errors.js'
import type { Place } from './place.js'
import { adviceForKey } from './unknown-keys.js'

/** One kind of configuration value: its type, its validation, its JSON Schema and how `check` prints it. */
export interface Field<T> {
  schema: Record<string, unknown>
  /** Reports what is wrong to the place and returns a stand-in, so that one pass finds every problem. */
  read(place: Place): T
  show(value: T): unknown
}

export type ValueOf<F> = F extends Field<infer T> ? T : never

/** A key of a section. Without a `fallback` it is required. */
export interface Key<T> extends Field<T> {
  fallback?: unknown
}

export function optional<T>(field: Field<T>, fallback: unknown, description: string): Key<T> {
  const schema = { description, ...field.schema, ...(typeof fallback === 'function' ? {} : { default: fallback }) }
  return { ...field, fallback, schema }
}

export function required<T>(field: Field<T>, description: string): Key<T> {
  return { ...field, schema: { description, ...field.schema } }
}

type Values<Keys> = { [Name in keyof Keys]: ValueOf<Keys[Name]> }

export function section<Keys extends Record<string, Key<unknown>>>(keys: Keys): Field<Values<Keys>> {
  const known = Object.entries(keys)
  const mapKeys = (map: (key: Key<unknown>, name: string) => unknown): Record<string, unknown> =>
    Object.fromEntries(known.map(([name, key]) => [name, map(key, name)]))
  const properties = mapKeys((key) => key.schema)
  return {
    schema: {
      // YAML reads a key with nothing after it as null.
      type: known.every(([, key]) => key.fallback !== undefined) ? ['object', 'null'] : 'object',
      properties,
      required: known.filter(([, key]) => key.fallback === undefined).map(([name]) => name),
      additionalProperties: false,
    },
    read(place: Place): Values<Keys> {
      const { sections } = place.reading
      const entries = readEntries(place, `, such as { ${known.find(([name]) => name !== '$schema')?.[0]}: … }`)
      for (const [name, entry] of entries) {
        if (Object.hasOwn(keys, name)) continue
        const remedy = adviceForKey(name, properties, sections.at(-1) ?? [])
        // With a slip such as `{token:abc}` or `- abc: [read]`, the key is the secret.
        const mayBeSecret = Object.hasOwn(keys, 'token') && !/^[A-Za-z]{1,10}$/.test(name)
        if (mayBeSecret) place.fail(`unknown key, not shown in case it is a token; ${remedy}`)
        else entry.fail(`unknown key ${quote(name)}; ${remedy}`)
      }
      sections.push(Object.keys(keys))
      const values = mapKeys((key, name) => {
        const entry = entries.get(name) ?? place.absent(name)
        if (entry.node || key.fallback === undefined) return key.read(entry)
        return key.read(entry.holding(typeof key.fallback === 'function' ? key.fallback() : key.fallback))
      })
      sections.pop()
      return values as Values<Keys>
    },
    show: (value: Values<Keys>) => mapKeys((key, name) => key.show(value[name])),
  }
}

/** A section that passes over the keys that match. */
export function ignoring<T>(keys: RegExp, field: Field<T>): Field<T> {
  return {
    ...field,
    schema: { ...field.schema, patternProperties: { [keys.source]: {} } },
    read: (place: Place) => field.read(place.without(keys)),
  }
}

/** A mapping whose keys the user chooses. */
export function named<T>(field: Field<T>, names: { pattern: RegExp; rule: string }): Field<Map<string, T>> {
  return {
    schema: {
      type: ['object', 'null'],
      propertyNames: { pattern: names.pattern.source },
      additionalProperties: field.schema,
    },
    read(place: Place): Map<string, T> {
      const values = new Map<string, T>()
      for (const [name, entry] of readEntries(place, ', with each name as a key')) {
        if (!names.pattern.test(name)) entry.fail(`${quote(name)} is not a valid name: ${names.rule}`)
        values.set(name, field.read(entry))
      }
      return values
    },
    show: (values: Map<string, T>) => Object.fromEntries([...values].map(([name, value]) => [name, field.show(value)])),
  }
}

export function list<T>(field: Field<T>): Field<T[]> {
  return {
    schema: { type: ['array', 'null'], items: field.schema },
    read(place: Place): T[] {
      const items = place.items()
      if (!items && !place.isNull) place.fail('expected a list, such as [a, b]')
      return (items ?? []).map((item) => field.read(item))
    },
    show: (values: T[]) => values.map((value) => field.show(value)),
  }
}

export function nullable<T>(field: Field<T>): Field<T | null> {
  return {
    schema: { anyOf: [field.schema, { type: 'null' }] },
    read: (place: Place) => (place.isNull ? null : field.read(place)),
    show: (value: T | null) => (value === null ? null : field.show(value)),
  }
}

/** A section that may also be written as one value, which `expand` turns into the section, or into null. */
export function withShorthand<Short, T>(
  short: Field<Short>,
  full: Field<T>,
  expand: (value: Short) => unknown,
): Field<T | null> {
  const field = nullable(full)
  return {
    ...field,
    schema: { anyOf: [short.schema, full.schema, { type: 'null' }] },
    read: (place: Place) =>
      field.read(place.isNull || place.entries() ? place : place.holding(expand(short.read(place)))),
  }
}

function readEntries(place: Place, example: string): Map<string, Place> {
  const entries = place.entries()
  if (!entries && !place.isNull) place.fail(`expected a mapping of keys to values${example}`)
  return entries ?? new Map()
}
