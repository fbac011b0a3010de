import { deepStrictEqual as same } from 'node:assert'
import { isUtf8 } from 'node:buffer'
import fc from 'fast-check'
import t from 'tap'
import { messagesOf } from '../../dist/src/lines/body.js'
import { callersMessages } from '../../dist/src/protocols/jsonrpc-messages.js'
import { eachOf, holds } from '../support/properties.js'
import { damaged, isObject, json, nearJson, objectsOf, outcomeOf, parsed, withoutSpace } from './near-json.js'

const read = (body, type) => outcomeOf(() => eachOf(messagesOf(Buffer.from(body), type)).map(String))
const linesOf = (text) => text.replace(/\r?\n$/, '').split(/\r?\n/)
/** Some are repeated often enough for the list of ends to grow several times. */
const bodiesOf = (line) =>
  fc
    .tuple(
      fc.array(fc.tuple(line, fc.constantFrom('\n', '\r\n', '\n\n', '\n \n', '')), { maxLength: 4 }),
      fc.constantFrom(1, 1, 1, 9, 300),
    )
    .map(([parts, times]) => parts.flat().join('').repeat(times))

t.test('bodies, against split and JSON.parse', async (t) => {
  const text = fc.property(bodiesOf(fc.string({ unit: fc.constantFrom(...'a \r\né\0😀') })), (body) =>
    same(
      read(body),
      linesOf(body).map((line) => `${line}\n`),
    ),
  )
  await holds(t, 'a text gives its lines', text, 500)

  const ndjson = fc.property(bodiesOf(fc.oneof(json, nearJson)), (body) => {
    const lines = linesOf(body).filter((line) => /[^ \t\r]/.test(line))
    const isValid = lines.every((line) => parsed(line) !== undefined)
    same(read(body, 'application/x-ndjson'), isValid ? lines.map((line) => `${withoutSpace(line)}\n`) : 'invalid_json')
  })
  await holds(t, 'NDJSON gives all of its values, or none', ndjson, 1000)

  const type = fc.constantFrom('text/plain', 'application/json', 'application/jsonl')
  const charset = fc.constantFrom('', '; charset=utf-16le', ';charset="latin1"', '; charset=shift_jis', '; charset=x')
  const anyBytes = fc.property(fc.oneof(fc.uint8Array(), nearJson), type, charset, (body, type, charset) => {
    const messages = outcomeOf(() => messagesOf(Buffer.from(body), type + charset))
    if (typeof messages === 'string')
      return ['invalid_text', 'invalid_json', 'unsupported_media_type'].includes(messages)
    const lines = eachOf(messages)
    return (
      Buffer.concat(lines).equals(messages.bytes) &&
      lines.every((line) => isUtf8(line) && line.indexOf('\n') === line.length - 1)
    )
  })
  await holds(t, 'any bytes give whole UTF-8 lines, or a refusal', anyBytes, 1000)

  const message = objectsOf(['method', 'id', 'result', 'error'], fc.constantFrom('"m"', '"m"', '1', 'null', '{}'))
  const batch = fc.array(message, { maxLength: 3 }).map((messages) => `[${messages}]`)
  const jsonRpc = fc.property(fc.oneof(message, batch, damaged(batch)), (body) => {
    const expected = [parsed(body)].flat()
    const isMessage = (one) => isObject(one) && (typeof one.method === 'string' || 'result' in one || 'error' in one)
    const found = outcomeOf(() => callersMessages(Buffer.from(body)).messages.map(({ bytes }) => parsed(bytes)))
    same(found, expected.length > 0 && expected.every(isMessage) ? expected : 'bad_request')
  })
  await holds(t, 'JSON-RPC gives all of its messages, or none', jsonRpc, 1000)
})
