import { deepStrictEqual as same } from 'node:assert'
import fc from 'fast-check'
import t from 'tap'
import { JsonObject, minify, visitItems } from '../../dist/src/json/text.js'
import { holds } from '../support/properties.js'
import { isObject, json, nearJson, objectsOf, outcomeOf, parsed, withoutSpace } from './near-json.js'

const minified = (text) => outcomeOf(() => String(minify(Buffer.from(text))))

t.test('the scanner, against JSON.parse', async (t) => {
  const agrees = fc.property(nearJson, (text) => {
    const [value, bytes, items] = [parsed(text), Buffer.from(text), []]
    same(minified(text), value === undefined ? 'invalid_json' : withoutSpace(text))
    same(JsonObject.from(bytes) !== undefined, isObject(value))
    same(
      visitItems(bytes, (start, end) => items.push(parsed(bytes.subarray(start, end)))),
      Array.isArray(value),
    )
    same(items, Array.isArray(value) ? value : [])
  })
  await holds(t, 'accepts the same texts, and finds the same items', agrees, 10_000)

  const unindents = fc.property(fc.jsonValue({ stringUnit: 'binary' }), (value) =>
    same(minified(JSON.stringify(value, null, '\t')), JSON.stringify(value)),
  )
  await holds(t, 'undoes indentation', unindents)

  const keys = ['id', 'i', 'idx', 'é', 'a/b', '']
  const members = fc.property(objectsOf(keys, json), fc.constantFrom(...keys), (text, key) => {
    const [object, value] = [JsonObject.from(Buffer.from(text)), parsed(text)]
    same([object.has(key), parsed(object.raw(key))], [key in value, value[key]])
    same(object.string(key), typeof value[key] === 'string' ? value[key] : undefined)
    same(parsed(object.with(key, '7')), { ...value, [key]: 7 })
  })
  await holds(t, 'reads and replaces the same members', members, 1000)

  const level = fc.constantFrom(['[', ']'], ['{"a":', '}'], ['[0,', ',0]'], ['[', '}'])
  const deep = fc.property(fc.array(level, { minLength: 1, maxLength: 3 }), fc.nat(1000), (levels, times) => {
    const [opening, closing] = [levels.map(([open]) => open), levels.map(([, close]) => close).reverse()]
    const text = `${opening.join('').repeat(times)}1${closing.join('').repeat(times)}`
    same(minified(text), parsed(text) === undefined ? 'invalid_json' : text)
  })
  await holds(t, 'matches brackets at any depth', deep, 100)
})
