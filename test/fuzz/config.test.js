import { execFileSync } from 'node:child_process'
import fc from 'fast-check'
import t from 'tap'
import { withoutJsonComments } from '../../dist/src/config/json-comments.js'
import { DURATION, SIZE } from '../../dist/src/config/units.js'
import { expandVariables } from '../../dist/src/config/variables.js'
import { holds } from '../support/properties.js'

const ENV = { A: 'a b', B: '${A}}$&', EMPTY: '' }
const textOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((some) => some.join(''))

/** Undefined if it is refused. */
function expand(text) {
  let failed = false
  const fail = () => {
    failed = true
  }
  const expanded = expandVariables(text, { env: ENV, isSecret: false, named() {}, fail })
  return failed ? undefined : expanded
}

function expandInShell(text) {
  try {
    return execFileSync('/bin/sh', ['-uc', `printf %s "${text}"`], { env: ENV, encoding: 'utf8', stdio: 'pipe' })
  } catch (error) {
    if (!error.status) throw error
    return undefined
  }
}

const name = fc.constantFrom('A', 'B', 'EMPTY', 'UNSET')
const operator = fc.constantFrom(':-', '-', ':+', '+', ':?', '?')
const template = (depth) => {
  const forms = [fc.constantFrom('x', ' ', ':', '-', '?', '+', '/', '='), name.map((one) => `\${${one}}`)]
  if (depth > 0) forms.push(fc.tuple(name, operator, template(depth - 1)).map((parts) => `\${${parts.join('')}}`))
  return fc.array(fc.oneof(...forms), { maxLength: 3 }).map((parts) => parts.join(''))
}

t.test('variables', async (t) => {
  await holds(
    t,
    'they expand, or fail, as in a shell',
    fc.property(template(3), (text) => expand(text) === expandInShell(text)),
    200,
  )
  const noise = textOf('${', '}', '{', 'A', 'UNSET', ':', '-', '?', '+', '%', ' ', '\n')
  await holds(
    t,
    'no ${ is left in silence',
    fc.property(noise, (text) => !expand(text)?.includes('${')),
    2000,
  )
})

/** The amount in thousandths, so that the reference needs no fractions. */
const thousandths = fc.bigInt(0n, 999_999n)
const decimal = (amount) => `${amount / 1000n}.${String(amount % 1000n).padStart(3, '0')}`.replace(/\.?0+$/, '')
const isNearest = (parsed, exact, scale) => Math.abs(parsed - Number(exact) / scale) <= 0.5 + parsed * 1e-12

t.test('units', async (t) => {
  const nanoseconds = { ns: 1n, us: 1000n, ms: 10n ** 6n, s: 10n ** 9n, m: 60n * 10n ** 9n, h: 3600n * 10n ** 9n }
  const terms = fc.array(fc.tuple(thousandths, fc.constantFrom(...Object.keys(nanoseconds))), {
    minLength: 1,
    maxLength: 4,
  })
  await holds(
    t,
    'a duration is the sum of its terms',
    fc.property(terms, (some) => {
      const exact = some.reduce((sum, [amount, unit]) => sum + amount * nanoseconds[unit], 0n)
      return isNearest(DURATION.parse(some.map(([amount, unit]) => decimal(amount) + unit).join('')), exact, 1e9)
    }),
  )
  const suffixes = [
    [1n, ' B b'],
    [1000n, 'kB KB'],
    [10n ** 6n, 'MB'],
    [10n ** 9n, 'GB'],
    [2n ** 10n, 'k K kb Ki KiB'],
    [2n ** 20n, 'm M mb Mi MiB mib'],
    [2n ** 30n, 'g G gb Gi GiB'],
  ].flatMap(([factor, spellings]) => spellings.split(' ').map((suffix) => [suffix, factor]))
  await holds(
    t,
    'a size is its amount times its unit',
    fc.property(thousandths, fc.constantFrom(...suffixes), (amount, [suffix, factor]) =>
      isNearest(SIZE.parse(decimal(amount) + suffix), amount * factor, 1000),
    ),
  )
  const noise = textOf('0', '1', '.', ',', ' ', '-', 'e', 'm', 's', 'M', 'i', 'B')
  for (const unit of [DURATION, SIZE]) {
    await holds(
      t,
      'what is printed reads back',
      fc.property(fc.nat(), (amount) => unit.parse(unit.format(amount)) === amount),
    )
    await holds(
      t,
      'any text is refused or a whole amount',
      fc.property(noise, (text) => {
        const amount = unit.parse(text)
        return amount === undefined ? !unit.pattern.test(text) : Number.isInteger(amount) && !/[-,]|\de\d/.test(text)
      }),
      2000,
    )
  }
})

t.test('JSON with comments', async (t) => {
  const awkward = textOf('//', '/*', '*/', '"', "'", '\\', ' #', ',]', 'a')
  const comment = awkward.chain((text) => fc.constantFrom('', `//${text}\n`, `/* ${text.replaceAll('*', '')}\n*/`))
  await holds(
    t,
    'it means what it does without them',
    fc.property(fc.array(awkward), fc.infiniteStream(comment), (words, comments) => {
      const plain = JSON.stringify({ words }, null, 1)
      const commented = plain.replace(/^|\n|$/g, () => comments.next().value)
      return JSON.stringify(JSON.parse(withoutJsonComments(commented, 'linegate.yaml')), null, 1) === plain
    }),
  )
})
