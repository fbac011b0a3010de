import { deepStrictEqual as same } from 'node:assert'
import fc from 'fast-check'
import t from 'tap'
import { joinLines, textLines } from '../../dist/src/lines/messages.js'
import { fromGateway } from '../../dist/src/routing/envelope.js'
import { EnvelopeReader } from '../../dist/src/routing/envelope-reader.js'
import { eachOf, holds } from '../support/properties.js'
import { damaged, isObject, json, objectsOf, parsed } from './near-json.js'

const head = fc.constantFrom(
  '{"src":"a","dest":"b","body":',
  '{"dest":"b","body":',
  '{"src":null,"dest":"c","body":',
  '{ "body" :',
)
const body = fc.constantFrom(
  '{}',
  '{"n":1}',
  '{"n":',
  '[]',
  '',
  '{},"dest":"c","x":{}',
  '{},"src":"z","x":{}',
  '{"s":"}"} ',
)
const tail = fc.constantFrom('}', '}', ',"dest":"b"}', ',"id":1}', '')
const lines = fc.tuple(head, tail, fc.array(fc.tuple(fc.option(head, { freq: 2 }), body), { minLength: 1 }))

/** What the reader makes of each line, given them all at once. */
function readAll(texts) {
  const batch = textLines(Buffer.from(texts.join('\n')))
  const results = []
  while (results.length < texts.length) {
    const { messages, ...rest } = new EnvelopeReader().read(batch, results.length, 'me')
    results.push(...eachOf(messages).map((line) => ({ line: String(line), ...rest })))
  }
  return results
}

t.test('the shortcut for neighbours', async (t) => {
  const property = fc.property(lines, ([usualHead, tail, parts]) => {
    const texts = parts.map(([head, body]) => (head ?? usualHead) + body + tail)
    const together = readAll(texts)
    const agreesWithParser = ({ line, fault, src, dest }) =>
      fault || (JSON.parse(line).src === src && JSON.parse(line).dest === dest)
    return (
      JSON.stringify(together) === JSON.stringify(texts.flatMap((text) => readAll([text]))) &&
      together.every(agreesWithParser)
    )
  })
  await holds(t, 'judges each line as it would be judged alone', property, 2000)
})

/** Whether an object names `src`, `dest` or `body` twice, which JSON.parse alone does not tell. */
function repeatsAKey(text) {
  let count = 0
  const numbered = text.replace(/("(?:[^"\\]|\\.)*)"(\s*:)?/gs, (token, open, colon) =>
    colon ? `${open}#${count++}":` : token,
  )
  const keys = Object.keys(JSON.parse(numbered)).map((key) => key.replace(/#\d+$/, ''))
  return ['src', 'dest', 'body'].some((key) => keys.indexOf(key) !== keys.lastIndexOf(key))
}

t.test('envelopes, against JSON.parse', async (t) => {
  const extras = objectsOf(
    ['src', 'dest', 'body', 'id', 'srcs'],
    fc.oneof(fc.constantFrom('"a"', '""', 'null', '{}'), json),
  )
  const usual = extras.map((text) => `${text.slice(0, -1)}${text === '{}' ? '' : ','}"dest":"b","body":{"src":1}}`)
  const line = fc.oneof(extras, usual, damaged(usual)).filter((text) => /^\{[^\r\n]*$/.test(text))
  const read = fc.property(line, (text) => {
    const [value, [reading]] = [parsed(text), readAll([text])]
    const isEnvelope =
      typeof value?.dest === 'string' &&
      isObject(value.body) &&
      typeof (value.src ?? '') === 'string' &&
      !repeatsAKey(text)
    same(reading.fault === undefined, isEnvelope)
    if (!isEnvelope) return same(reading.line, `${text}\n`)
    const src = value.src || 'me'
    same([reading.src, reading.dest, parsed(reading.line)], [src, value.dest, { ...value, src }])
  })
  await holds(t, 'the same lines are envelopes, with the same addresses', read, 2000)

  const made = fc.property(fc.array(json), fc.constantFrom('*', 'a', 'longer-name'), (bodies, dest) => {
    const envelopes = eachOf(fromGateway(dest, joinLines(bodies.map((body) => Buffer.from(body)))))
    same(
      envelopes.map(String),
      bodies.map((body) => `{"src":"gateway","dest":"${dest}","body":${body}}\n`),
    )
  })
  await holds(t, "the gateway's own hold each body as written", made)
})
