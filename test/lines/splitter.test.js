import { isUtf8 } from 'node:buffer'
import fc from 'fast-check'
import t from 'tap'
import { codecFor } from '../../dist/src/lines/codec.js'
import { Splitter } from '../../dist/src/lines/splitter.js'
import { cut, eachOf, holds } from '../support/properties.js'

/** Feeds the pieces through one reused buffer, as a pipe's reader does. `'idle'` stands for a quiet spell. */
function split(pieces, { encoding = 'utf-8', maxLine = 1 << 20 } = {}) {
  const batches = []
  const splitter = new Splitter(codecFor(encoding), maxLine, (lines) => batches.push(lines))
  const scratch = Buffer.alloc(1 << 16)
  for (const piece of pieces) {
    if (piece === 'idle') splitter.flush('idle')
    else splitter.push(scratch.subarray(0, Buffer.from(piece).copy(scratch)))
    scratch.fill(0x0a, 0, piece.length)
  }
  splitter.flush('close')
  return batches.flatMap((batch) =>
    eachOf(batch).map((line, index) => ({
      text: line.toString('utf8', 0, line.length - 1),
      partial: batch.kind === 'partial',
      exact: batch.originals?.get(index)?.toString('hex'),
    })),
  )
}

const tokens = ['a', 'bc', '\n', '\n', '\r', '\r\n', 'é', '😀', '\0', '\u2028', '\ufeff', '\u0a00', '\u0d0a']
const text = fc.array(fc.constantFrom(...tokens), { maxLength: 60 }).map((parts) => parts.join(''))
const anyBytes = fc
  .array(
    fc.oneof(
      fc.constantFrom(...tokens).map((token) => Buffer.from(token)),
      fc.uint8Array({ maxLength: 3 }),
    ),
    { maxLength: 60 },
  )
  .map((parts) => Buffer.concat(parts))
const sizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 })
const encoding = fc.constantFrom('utf-8', 'utf-8', 'utf-16le', 'utf-16be', 'windows-1252', 'shift_jis', 'gb18030')
const maxLine = fc.constantFrom(4, 5, 7, 16, 1000)
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b)

t.test('properties', async (t) => {
  await holds(
    t,
    'any cutting of any bytes gives the same lines',
    fc.property(anyBytes, sizes, encoding, maxLine, (bytes, sizes, encoding, maxLine) =>
      same(split(cut(bytes, sizes), { encoding, maxLine }), split([bytes], { encoding, maxLine })),
    ),
    2000,
  )

  await holds(
    t,
    'they are the lines of a plain split, with the exact bytes of the invalid ones',
    fc.property(anyBytes, sizes, (bytes, sizes) => {
      const parts = bytes
        .toString('latin1')
        .replace(/^\xef\xbb\xbf/, '')
        .split(/\r?\n/)
      const expected = parts
        .map((part, index) => ({ line: Buffer.from(part, 'latin1'), partial: index === parts.length - 1 }))
        .filter(({ line, partial }) => !partial || line.length > 0)
        .map(({ line, partial }) => ({
          text: line.toString(),
          partial,
          exact: isUtf8(line) ? undefined : line.toString('hex'),
        }))
      return same(split(cut(bytes, sizes)), expected)
    }),
    1000,
  )

  await holds(
    t,
    'neither maxLine nor a quiet spell cuts a character or loses one',
    fc.property(
      text,
      sizes,
      maxLine,
      fc.constantFrom('utf-8', 'utf-16le'),
      fc.boolean(),
      (text, sizes, maxLine, encoding, idle) => {
        const pieces = cut(Buffer.from(text, encoding), sizes).flatMap((piece) => (idle ? [piece, 'idle'] : [piece]))
        const lines = split(pieces, { encoding, maxLine })
        const joined = lines.map(({ text, partial }) => (partial ? text : `${text}\n`)).join('')
        const fit = lines.every(({ text, exact }) => !exact && Buffer.byteLength(text, encoding) <= maxLine)
        return fit && joined === text.replace(/^\ufeff/, '').replaceAll('\r\n', '\n')
      },
    ),
    1000,
  )
})

t.test('a line of exactly maxLine is whole, whatever its ending', async (t) => {
  t.match(split(['abcd\r', '\nabcde\n'], { maxLine: 4 }), [
    { text: 'abcd', partial: false },
    { text: 'abcd', partial: true },
    { text: 'e', partial: false },
  ])
})

t.test('more lines in one read than one batch holds', async (t) => {
  const numbers = Array.from({ length: 10_000 }, (_, n) => String(n % 1000))
  for (const ending of ['\n', '\r\n']) {
    t.same(
      split([numbers.join(ending) + ending]).map(({ text }) => text),
      numbers,
    )
  }
})
