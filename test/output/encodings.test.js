import { once } from 'node:events'
import fc from 'fast-check'
import t from 'tap'
import { Receiver } from 'ws'
import { joinLines } from '../../dist/src/lines/messages.js'
import { JSON_WEBSOCKET, RAW_WEBSOCKET, SSE } from '../../dist/src/output/encodings.js'
import { holds } from '../support/properties.js'

/** Reads frames with the parser of ws. */
async function parseFrames(bytes) {
  const frames = []
  const receiver = new Receiver().on('message', (data) => frames.push(data.toString()))
  await once(receiver.end(bytes), 'finish')
  return frames
}

const line = fc.oneof(
  fc.string({ unit: 'binary' }).map((text) => text.replaceAll('\n', '')),
  fc.string({ unit: fc.constantFrom('"', '\\', '\r', '\0', '\u2028', 'data: ', '\x7f') }),
  // On both sides of each length at which a frame's header grows, with and without an event around the text.
  fc.tuple(fc.constantFrom(0, 120, 65_440, 65_530), fc.nat(40)).map(([base, more]) => 'x'.repeat(base + more)),
)
const lines = fc.array(line, { minLength: 1, maxLength: 6 })
const batchOf = (texts) => ({
  ...joinLines(texts.map((text) => Buffer.from(text))),
  kind: 'whole',
  seq: 9,
  time: 0,
  stream: 'stdout',
})
const eventsOf = (texts) =>
  texts.map((text, index) =>
    JSON.stringify({ type: 'line', seq: 9 + index, time: '1970-01-01T00:00:00.000Z', stream: 'stdout', text }),
  )
const same = (a, b) => a.length === b.length && a.every((item, index) => item === b[index])

t.test('every encoding carries any text unchanged', async (t) => {
  await holds(
    t,
    'raw frames',
    fc.asyncProperty(lines, async (texts) => same(await parseFrames(RAW_WEBSOCKET.lines(batchOf(texts))), texts)),
  )
  await holds(
    t,
    'event frames',
    fc.asyncProperty(lines, async (texts) =>
      same(await parseFrames(JSON_WEBSOCKET.lines(batchOf(texts))), eventsOf(texts)),
    ),
  )
  await holds(
    t,
    'SSE, in which no text can start a field',
    fc.property(lines, (texts) => {
      const expected = eventsOf(texts).flatMap((json, index) => [`id: e:${9 + index}`, `data: ${json}`, ''])
      return same(String(SSE.lines(batchOf(texts), 'e')).split(/\r\n|\r|\n/), [...expected, ''])
    }),
  )
})

t.test('events are numbered rightly where a seq gains a digit', async (t) => {
  const firstSeq = fc.tuple(fc.integer({ min: 2, max: 14 }), fc.nat(30)).map(([power, less]) => 10 ** power - less)
  await holds(
    t,
    'in the id and in the event',
    fc.property(firstSeq, fc.array(fc.string(), { minLength: 1, maxLength: 30 }), (seq, texts) => {
      const found = String(SSE.lines({ ...batchOf(texts), seq, replica: 0 }, 'e'))
      const time = '1970-01-01T00:00:00.000Z'
      const event = (text, index) =>
        JSON.stringify({ type: 'line', seq: seq + index, time, stream: 'stdout', replica: 0, text })
      return found === texts.map((text, index) => `id: e:${seq + index}\ndata: ${event(text, index)}\n\n`).join('')
    }),
  )
})
