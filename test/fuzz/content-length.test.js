import { ok, deepStrictEqual as same } from 'node:assert'
import { isUtf8 } from 'node:buffer'
import fc from 'fast-check'
import t from 'tap'
import { InputBatch } from '../../dist/src/input/batch.js'
import { FramedInput } from '../../dist/src/input/framed-input.js'
import { InFlight } from '../../dist/src/input/in-flight.js'
import { codecFor } from '../../dist/src/lines/codec.js'
import { ContentLengthFramer } from '../../dist/src/lines/content-length.js'
import { joinLines } from '../../dist/src/lines/messages.js'
import { cut, holds } from '../support/properties.js'

const LONGEST = 200
const sizes = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1, maxLength: 5 })
const pieces = fc.constantFrom('a', '\n', '\r\n', '\r\n\r\n', 'é', '😀', '{', 'Content-Length: 3')
const text = fc.array(pieces, { maxLength: 8 }).map((parts) => Buffer.from(parts.join('')))
const body = fc.oneof(text, fc.uint8Array({ maxLength: 40 }).map(Buffer.from))
const header = fc.constantFrom(
  'Content-Length: #\r\n\r\n',
  'content-length:#\n\n',
  '\r\nCONTENT-LENGTH:  0# \r\n\r\n',
  '\ufeffContent-Length: #\r\nContent-Type: application/vscode-jsonrpc; charset=utf-8\r\n\r\n',
  'Content-Type: a\r\nContent-Length: #\r\nContent-Length: #\r\n\r\n',
)
const frame = (form, bytes) => Buffer.concat([Buffer.from(form.replaceAll('#', bytes.length)), bytes])
const messages = fc.array(fc.tuple(header, body), { maxLength: 6 })
const wireOf = (all) => Buffer.concat(all.map(([form, bytes]) => frame(form, bytes)))

function parse(chunks) {
  const found = { bodies: [], faults: [] }
  const emit = ({ bytes, ends, originals }) => {
    ok(isUtf8(bytes) && bytes.at(-1) === 10)
    same(ends, [bytes.length])
    found.bodies.push(originals?.get(0) ?? bytes.subarray(0, -1))
  }
  const framer = new ContentLengthFramer(codecFor('utf-8'), LONGEST, emit, (fault) => found.faults.push(fault))
  for (const chunk of chunks) {
    const reused = Buffer.from(chunk)
    framer.push(reused)
    reused.fill(0)
    ok(framer.heldBytes <= 8192)
  }
  framer.flush('close')
  return found
}

t.test('reading', async (t) => {
  const whole = fc.property(messages, sizes, (all, sizes) =>
    same(parse(cut(wireOf(all), sizes)), { bodies: all.map(([, bytes]) => bytes), faults: [] }),
  )
  await holds(t, 'each body comes out exactly, however the reads are cut', whole, 500)

  const bad = fc.constantFrom(
    ...['-1', '1.5', '', '0x10', '1e2', '1 1', LONGEST + 1, '9'.repeat(400)].map((n) => `Content-Length: ${n}\r\n\r\n`),
    'Content-Length: 1\r\nContent-Length: 2\r\n\r\n',
    'Content-Type: a\r\n\r\n',
    'Listening on stdio\n',
    '{"jsonrpc":"2.0"}\n',
    'x'.repeat(9000),
    'A: b\r\n'.repeat(1500),
  )
  const spoiled = fc.property(messages, bad, messages, sizes, (before, bad, after, sizes) => {
    const { bodies, faults } = parse(cut(Buffer.concat([wireOf(before), Buffer.from(bad), wireOf(after)]), sizes))
    same([bodies, faults.length], [before.map(([, bytes]) => bytes), 1])
  })
  await holds(t, 'a bad header is one fault, with all before it and nothing after', spoiled)

  const truncated = fc.property(body, fc.nat(), (bytes, at) => {
    const wire = frame('Content-Length: #\r\n\r\n', bytes)
    const { bodies, faults } = parse([wire.subarray(0, 1 + (at % (wire.length - 1)))])
    same([bodies, faults.length], [[], 1])
  })
  await holds(t, 'a message that is cut short is a fault, and no event', truncated)

  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 })
  const damaged = fc.property(messages, changes, sizes, (all, changes, sizes) => {
    const wire = wireOf(all)
    for (const [at, byte] of changes) wire[at % wire.length] = byte
    same(parse(cut(wire, sizes)), parse([wire]))
  })
  await holds(t, 'damaged output reads the same, however the reads are cut', damaged, 1000)
})

t.test('writing', async (t) => {
  const line = fc.string({ maxLength: 40 }).map(Buffer.from)
  const batches = fc.array(fc.oneof(fc.tuple(text), fc.array(line, { minLength: 1, maxLength: 4 })), { maxLength: 6 })
  const property = fc.property(batches, sizes, fc.boolean(), (batches, reads, isPaced) => {
    const frames = batches.flat().map((bytes) => frame('Content-Length: #\r\n\r\n', bytes))
    let [wire, read, delivered] = [Buffer.alloc(0), 0, 0]
    // As with a real pipe, a small write is all or nothing.
    const pipe = {
      unread: () => wire.length - read,
      write(chunks, length) {
        const room = 32 - pipe.unread()
        const taken = length <= 22 && length > room ? 0 : Math.min(room, length)
        wire = Buffer.concat([wire, ...chunks], wire.length + taken)
        return taken
      },
    }
    const account = { deliver: (count) => (delivered += count) }
    const inFlight = new InFlight({ account, finished() {} }, new FramedInput(pipe, () => inFlight.unwritten), isPaced)
    for (const bodies of batches) inFlight.add(new InputBatch(joinLines(bodies)))
    const framesWithin = (bytes) => frames.filter((_, at) => Buffer.concat(frames.slice(0, at + 1)).length <= bytes)
    for (let step = 0; inFlight.pending > 0; step++) {
      ok(step < 5000, 'it makes progress')
      inFlight.write()
      if (isPaced) ok(framesWithin(wire.length).length <= delivered + 1)
      read = Math.min(wire.length, read + reads[step % reads.length])
      inFlight.settle()
      same(delivered, framesWithin(read).length)
    }
    same([wire, inFlight.pipeBytes, inFlight.unwrittenBytes], [Buffer.concat(frames), 0, 0])
  })
  await holds(t, 'each message gets one header, and is delivered with its last byte', property)
})
