import fc from 'fast-check'
import t from 'tap'
import { textLines } from '../../dist/src/lines/messages.js'
import { LinePattern } from '../../dist/src/lines/pattern.js'
import { backtrackingOf } from '../../dist/src/lines/pattern-cost.js'
import { serve } from '../support/gateway.js'
import { holds } from '../support/properties.js'

const SENTENCE = 'The server is loading its many settings from the usual place and will be there soon.'
const NESTED = String.raw`^(\w+\s?)+ready$`
const WITH_LOOKAHEAD = String.raw`^(?=(\w+\s?)+ready$)`

const linesOf = (texts) => ({ ...textLines(Buffer.from(`${texts.join('\n')}\n`)), kind: 'whole' })
const matches = (source, texts, most) => new LinePattern(source, 'some.key').matches(linesOf(texts), most)

t.test('it answers as a RegExp does', async (t) => {
  const sources = ['', '^a', 'b$', '.*ab', '.*?b|^a', '^(a|b)+$', String.raw`(a)\1`, 'a(?!b)', '^é{2}', '^$']
  const texts = fc.array(fc.string({ unit: fc.constantFrom('a', 'b', 'é', ' ') }), { minLength: 1 })
  const same = (source, lines) =>
    String(matches(source, lines)) === String(lines.flatMap((line, at) => (new RegExp(source).test(line) ? at : [])))
  await holds(t, 'on any lines', fc.property(fc.constantFrom(...sources), texts, same))
  t.same(matches('a', ['b', 'a', 'a'], 1), [1], 'it stops at the number wanted')
  t.same(matches('a', [`${' '.repeat(4095)}a`, `${' '.repeat(4096)}a`]), [0], 'and after 4 KiB of a line')
})

t.test('the bound on backtracking', async (t) => {
  const degrees = { '^ok$': 0, ok: 1, '^a|b': 1, '^(?:a|b)c+': 1, '^[+*\\]]\\+': 0, 'a*?b{1,9}': 3, '^(a+)\\1': 2 }
  for (const [source, degree] of Object.entries(degrees)) t.equal(backtrackingOf(source).degree, degree, source)
  for (const source of [NESTED, '(a|a)*', '(a?){30}']) t.equal(backtrackingOf(source).factor, Infinity, source)
})

t.test('a pattern that backtracks without end is decided or refused', async (t) => {
  t.same(matches(NESTED, [SENTENCE, 'all is ready']), [1])
  t.same(matches('a*a*a*a*a*a*b', ['a'.repeat(4000), 'ab']), [1])
  t.throws(() => matches(WITH_LOOKAHEAD, [SENTENCE]), /^some\.key .* takes too long/)
})

t.test('so is one that is slow only over a flood', async (t) => {
  const flood = (source) => {
    const pattern = new LinePattern(source, 'some.key')
    const lines = linesOf(Array(200).fill(`${'a'.repeat(15)}.`))
    for (let batch = 0; batch < 500; batch++) pattern.matches(lines)
  }
  t.throws(() => flood(WITH_LOOKAHEAD), /takes too long/)
  t.doesNotThrow(() => flood(String.raw`^(\w+ )+ready$`))
})

t.test('as ready.line', async (t) => {
  const child = (line) => ({ command: `echo ${SENTENCE}; echo now ready; exec cat`, ready: { line }, restart: 'never' })
  const gateway = await serve(t, { processes: { decided: child(NESTED), refused: child(WITH_LOOKAHEAD) } })
  await gateway.until(({ state }) => state === 'running', 'decided')
  await gateway.until(({ state }) => state === 'failed', 'refused')
  t.match((await gateway.status('refused')).lastExit.error, /^not ready: ready\.line .* takes too long/)
})
