import fc from 'fast-check'
import t from 'tap'
import { textLines } from '../../dist/src/lines/messages.js'
import { EnvelopeReader } from '../../dist/src/routing/envelope-reader.js'
import { eachOf, holds } from '../support/properties.js'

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
