// The decoder of output blocks, which reads whatever JetStream hands it.
import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import { Assembler, headersOf, labelOf } from '../../dist/src/cluster/output/blocks.js'
import { append, encodeEntry, endOfEntry } from '../../dist/src/output/blocks.js'
import { History } from '../../dist/src/output/history.js'
import { cut, holds } from '../support/properties.js'

const bytes = fc.uint8Array({ minLength: 1, maxLength: 30 }).map((array) => Buffer.from(array))
const line = fc.string({ unit: 'binary', maxLength: 12 }).map((text) => Buffer.from(`${text.replaceAll('\n', '')}\n`))
const stream = fc.constantFrom('stdout', 'stderr')
const time = fc.integer({ min: 0, max: 2 ** 42 })
const change = fc.oneof(
  fc.record({
    state: fc.record({ state: fc.constantFrom('running', 'exited'), code: fc.nat(255) }, { noNullPrototype: true }),
  }),
  fc.record({ stream, time, kind: fc.constant('binary'), lines: fc.tuple(bytes) }),
  fc.record({
    stream,
    time,
    kind: fc.constantFrom('whole', 'partial'),
    lines: fc.array(line, { minLength: 1, maxLength: 5 }),
    original: fc.option(bytes),
    replica: fc.option(fc.nat(9), { nil: undefined }),
    node: fc.constantFrom(undefined, 'a.b-1'),
  }),
)
const position = fc.tuple(fc.nat(), fc.nat(), fc.nat()).map(([states, stdoutBefore, stderrBefore]) => ({
  seq: 1 + states + stdoutBefore + stderrBefore,
  stdoutBefore,
  stderrBefore,
}))
const block = fc.tuple(position, fc.array(change, { minLength: 1, maxLength: 6 })).map(([start, changes]) => {
  let end = start
  const entries = changes.map((one) => {
    const entry = entryOf(one, end)
    end = endOfEntry(entry)
    return entry
  })
  return { start, end, entries, data: Buffer.concat(entries.flatMap((entry) => encodeEntry(entry, entry.node))) }
})
const sizes = fc.array(fc.integer({ min: 10, max: 400 }), { minLength: 1, maxLength: 4 })

function entryOf({ state, stream, time, kind, lines, original, replica, node }, at) {
  if (state) return { type: 'state', ...at, event: { type: 'state', seq: at.seq, ...state } }
  let length = 0
  const ends = lines.map((one) => (length += one.length))
  const originals = original ? new Map([[lines.length - 1, original]]) : undefined
  return { type: 'lines', ...at, bytes: Buffer.concat(lines), ends, stream, kind, time, originals, replica, node }
}

const messagesOf = ({ start, end, data }, pieceSizes) =>
  cut(data, pieceSizes).map((piece, index, all) => ({
    headers: headersOf({ start, end, piece: index + 1, pieces: all.length }),
    data: piece,
  }))

/** The blocks that come out. The decoder's own refusals are passed over; a slip such as a TypeError is not. */
function decode(messages) {
  const assembler = new Assembler()
  return messages.flatMap(({ headers, data }) => {
    try {
      return assembler.add(labelOf(headers), data) ?? []
    } catch (error) {
      if (error.constructor === Error || error instanceof SyntaxError) return []
      throw error
    }
  })
}

const plain = (entry) => ({ ...entry, ends: entry.ends && [...entry.ends] })
const isSame = (found, { start, entries }) =>
  isDeepStrictEqual([found?.start, found?.entries.map(plain)], [start, entries.map(plain)])

/** Whatever it holds, a history can take it, and then ends where the block does. */
function isUsable({ start, entries }) {
  const history = new History(Number.POSITIVE_INFINITY, 'e')
  history.skipTo(start)
  return entries.every((entry) => append(history, entry) && isDeepStrictEqual(history.end, endOfEntry(entry)))
}

const NEXT = { start: { seq: 2 ** 40, stdoutBefore: 0, stderrBefore: 0 } }
NEXT.entries = [entryOf({ state: { state: 'exited' } }, NEXT.start)]
const NEXT_MESSAGES = messagesOf(
  { ...NEXT, end: endOfEntry(NEXT.entries[0]), data: Buffer.concat(encodeEntry(NEXT.entries[0])) },
  [20],
)

/** What comes of `messages` is usable, and they do not spoil the block that follows. */
function isSurvived(messages) {
  const found = decode([...messages, ...NEXT_MESSAGES])
  return found.every(isUsable) && isSame(found.at(-1), NEXT)
}

await holds(
  t,
  'a block comes back as it was, however it is cut',
  fc.property(block, sizes, (sent, pieceSizes) => {
    const found = decode(messagesOf(sent, pieceSizes))
    return found.length === 1 && isSame(found[0], sent)
  }),
)

await holds(
  t,
  'with pieces lost, repeated or out of order, it comes whole or not at all',
  fc.property(block, sizes, fc.array(fc.nat(), { maxLength: 12 }), (sent, pieceSizes, picks) => {
    const all = messagesOf(sent, pieceSizes)
    const messages = picks.map((pick) => all[pick % all.length])
    return decode(messages).every((found) => isSame(found, sent)) && isSurvived(messages)
  }),
)

await holds(
  t,
  'one that is cut short is refused',
  fc.property(block, fc.nat(), (sent, at) => {
    const [{ headers, data }] = messagesOf(sent, [sent.data.length])
    return decode([{ headers, data: data.subarray(0, at % data.length) }]).length === 0
  }),
)

await holds(
  t,
  'damaged bytes are survived',
  fc.property(
    block,
    sizes,
    fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
    (sent, pieceSizes, damage) => {
      const data = Buffer.from(sent.data)
      for (const [at, value] of damage) data[at % data.length] = value
      return isSurvived(messagesOf({ ...sent, data }, pieceSizes))
    },
  ),
)

const header = fc.constantFrom('Format', 'Start', 'End', 'Piece')
const numbers = fc.array(fc.oneof(fc.nat(3), fc.constantFrom(-1, 10 ** 15 - 1, 1e21, 'x')), {
  minLength: 1,
  maxLength: 3,
})
await holds(
  t,
  'damaged headers are survived',
  fc.property(block, sizes, fc.nat(), header, numbers, (sent, pieceSizes, at, name, values) => {
    const messages = messagesOf(sent, pieceSizes)
    messages[at % messages.length].headers.set(`Linegate-${name}`, values.join(' '))
    return isSurvived(messages)
  }),
  1000,
)
