import fc from 'fast-check'
import t from 'tap'
import { SseParser } from '../../dist/client/sse.js'

t.test('any cutting of a stream gives the same messages, and never a cut one', async (t) => {
  const texts = ['é😀', 'data: forged\r\u2028id: 9', '']
  const expected = texts.map((text, index) => ({ id: `k:${index}`, text }))
  const whole = expected.map(({ id, text }) => `: ping\n\nid: ${id}\ndata: ${JSON.stringify({ text })}\n\n`).join('')
  const bytes = Buffer.from(`${whole}id: k:3\ndata: {"text":"cut"}\n`)

  const parse = (cuts) => {
    const parser = new SseParser()
    const edges = [0, ...cuts.toSorted((a, b) => a - b), bytes.length]
    const messages = edges.slice(1).flatMap((end, index) => parser.push(bytes.subarray(edges[index], end)))
    return messages.map(({ id, data }) => ({ id, text: JSON.parse(data).text }))
  }
  for (const cuts of fc.sample(fc.array(fc.nat(bytes.length)), { seed: 1, numRuns: 50 })) t.same(parse(cuts), expected)
  t.same(parse([...bytes.keys()]), expected, 'a byte at a time')
})
