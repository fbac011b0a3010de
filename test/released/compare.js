// Each comparison lists what a release offered and today's build does not. Additions are not listed.
import { isDeepStrictEqual } from 'node:util'

const show = JSON.stringify
const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value)

/** For plain data: every key and every list item is still there, and every other value is the same. */
export function lostData(released, today, path = '') {
  if (today === undefined) return [`${path} is gone`]
  if (isObject(released) && isObject(today)) {
    return Object.entries(released).flatMap(([key, value]) => lostData(value, today[key], `${path}/${key}`))
  }
  if (Array.isArray(released) && Array.isArray(today)) {
    const isKept = (item) => today.some((other) => lostData(item, other).length === 0)
    return released.filter((item) => !isKept(item)).map((item) => `${path} lacks ${show(item)}`)
  }
  return released === today ? [] : [`${path} was ${show(released)} and is ${show(today)}`]
}

/**
 * For JSON Schemas: every value that was valid still is, and has the same default. `role` is 'input', where nothing
 * more may be required, or 'output', where all that was required still is.
 */
export function lostSchema(released, today, role, path = '') {
  if (today === undefined) return [`${path} is gone`]
  if (today === true) return []
  const candidates = alternativesOf(today)
  const lost = alternativesOf(released).flatMap((alternative) => {
    const results = candidates
      .filter((candidate) => hasRoomFor(alternative, candidate))
      .map((candidate) => lostConstraints(alternative, candidate, role, path))
    const [nearest] = results.sort((one, other) => one.length - other.length)
    return nearest ?? [`${path} no longer allows ${show(alternative.const) ?? alternative.type ?? 'every type'}`]
  })
  if (released.default !== undefined && !keepsDefault(released.default, today.default)) {
    lost.push(`${path} had the default ${show(released.default)} and has ${show(today.default)}`)
  }
  return lost
}

/** A default list may grow, as a token's scopes do when there is a new one, unless it was empty. */
function keepsDefault(released, today) {
  const mayGrow = Array.isArray(released) && released.length > 0
  return mayGrow ? lostData(released, today).length === 0 : isDeepStrictEqual(released, today)
}

/** Spreads unions, lists of types and enums, so that each result has at most one type and one constant. */
function alternativesOf(schema) {
  if (typeof schema === 'boolean') return schema ? [{}] : []
  const { anyOf, oneOf, enum: values, ...rest } = schema
  if (anyOf ?? oneOf) return (anyOf ?? oneOf).flatMap((branch) => alternativesOf({ ...rest, ...branch }))
  if (values) return values.map((value) => ({ ...rest, const: value }))
  return Array.isArray(rest.type) ? rest.type.map((type) => ({ ...rest, type })) : [rest]
}

function hasRoomFor(released, today) {
  if ('const' in today) return isDeepStrictEqual(released.const, today.const)
  if (typeof released.const === 'string' && !new RegExp(today.pattern ?? '').test(released.const)) return false
  const type = released.type ?? typeof released.const
  return today.type === undefined || today.type === type || (today.type === 'number' && type === 'integer')
}

const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties']
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties']
/** Whether one of these is wider than another cannot be told, so each may only stay or go. A union can add to it. */
const OPAQUE = ['pattern', 'format', 'multipleOf', 'uniqueItems', 'allOf', 'not', 'if', '$ref']

function lostConstraints(released, today, role, path) {
  if (released.type === 'null' || 'const' in released) return []
  const narrowed = (keywords, isKept) =>
    keywords
      .filter((keyword) => keyword in today && !isKept(released[keyword], today[keyword]))
      .map((keyword) => `${path} had the ${keyword} ${show(released[keyword])} and has ${show(today[keyword])}`)
  const required = ({ required = [] }) => required
  const onlyIn = (one, other) => required(one).filter((key) => !required(other).includes(key))
  return [
    ...narrowed(LOWER_BOUNDS, (before, now) => now <= before),
    ...narrowed(UPPER_BOUNDS, (before, now) => now >= before),
    ...narrowed(OPAQUE, isDeepStrictEqual),
    ...(role === 'input'
      ? onlyIn(today, released).map((key) => `${path}/${key} has become required`)
      : onlyIn(released, today).map((key) => `${path}/${key} is no longer always given`)),
    ...Object.entries(released.properties ?? {}).flatMap(([key, schema]) =>
      lostSchema(schema, today.properties?.[key], role, `${path}/${key}`),
    ),
    ...['items', 'additionalProperties', 'propertyNames'].flatMap((keyword) =>
      lostSchema(released[keyword] ?? true, today[keyword] ?? true, role, `${path}/${keyword}`),
    ),
  ]
}

/** For OpenAPI documents. */
export function lostApi(released, today) {
  const operations = Object.entries(released.paths).flatMap(([path, methods]) =>
    Object.entries(methods).flatMap(([method, operation]) =>
      lostOperation(operation, today.paths[path]?.[method], `${method.toUpperCase()} ${path}`),
    ),
  )
  return [...operations, ...lostData(released.components, today.components, 'components')]
}

function lostOperation(released, today, path) {
  if (!today) return [`${path} is gone`]
  const lost = lostSchema(parametersOf(released), parametersOf(today), 'input', `${path} parameters`)
  if (today.requestBody?.required && !released.requestBody?.required) lost.push(`${path} has come to require a body`)
  if (released.requestBody) lost.push(...lostContent(released.requestBody, today.requestBody, 'input', `${path} body`))
  for (const [status, response] of Object.entries(released.responses)) {
    lost.push(...lostContent(response, today.responses[status], 'output', `${path} ${status}`))
  }
  const scopesOf = ({ security }) => (security?.length ? security : [{}]).map((way) => Object.values(way).flat())
  const isEnough = (held) => scopesOf(today).some((needed) => needed.every((scope) => held.includes(scope)))
  if (!scopesOf(released).every(isEnough)) lost.push(`${path} needs another scope`)
  return lost
}

function parametersOf({ parameters = [] }) {
  const keyOf = (parameter) => `${parameter.in}.${parameter.name}`
  return {
    properties: Object.fromEntries(parameters.map((parameter) => [keyOf(parameter), parameter.schema])),
    required: parameters.filter(({ required }) => required).map(keyOf),
  }
}

function lostContent(released, today, role, path) {
  if (!today) return [`${path} is gone`]
  return Object.entries(released.content ?? {}).flatMap(([type, { schema }]) =>
    lostSchema(schema, today.content?.[type]?.schema, role, `${path} ${type}`),
  )
}
