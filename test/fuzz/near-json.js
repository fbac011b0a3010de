// Texts that are JSON or only just fail to be, and what JSON.parse makes of them.
import fc from 'fast-check'

const WORDS = ['true', 'false', 'null', '"a"', '"a":', '\\u00e9', '\\u00', '1.5', '{}', '[]']
const fragment = fc.constantFrom(...'{}[]",:\\ \n\r\t-+.eE01uatrn/\x01\x0c\xa0é', ...WORDS)

/** The texts, each with at most one small edit. */
export const damaged = (texts) =>
  fc.tuple(texts, fc.nat(), fc.nat(1), fc.option(fragment, { nil: '' })).map(([text, place, removed, inserted]) => {
    const at = place % (text.length + 1)
    return (text.slice(0, at) + inserted + text.slice(at + removed)).toWellFormed()
  })

export const json = fc.json({ maxDepth: 3 })
export const nearJson = fc.oneof(
  fc.array(fragment, { maxLength: 8 }).map((parts) => parts.join('')),
  json,
  damaged(json),
)

/** Objects whose keys are few, and so repeat, and are sometimes spelled with an escape. */
export function objectsOf(keys, values) {
  const escaped = (key) => key.replace(/./, (first) => `\\u${first.charCodeAt(0).toString(16).padStart(4, '0')}`)
  const member = fc.tuple(fc.constantFrom(...keys, ...keys.map(escaped)), fc.constantFrom(':', ' : '), values)
  return fc
    .array(member, { maxLength: 5 })
    .map((members) => `{${members.map(([key, colon, value]) => `"${key}"${colon}${value}`)}}`)
}

/** Undefined if it is not JSON. */
export function parsed(text) {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

export const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value)
export const withoutSpace = (text) => text.replace(/("(?:[^"\\]|\\.)*")|\s/gs, '$1')

/** What `attempt` returns, or the code of its refusal. Any other error is a fault. */
export function outcomeOf(attempt) {
  try {
    return attempt()
  } catch (error) {
    if (!error.statusCode) throw error
    return error.code
  }
}
