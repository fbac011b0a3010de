import t from 'tap'
import { parseAnsi } from '../../dist/web/console/output/ansi.js'

const styleOf = (codes) => parseAnsi(`\x1b[${codes}mx`, {}).spans[0].style
const textOf = (line) =>
  parseAnsi(line, {})
    .spans.map(({ text }) => text)
    .join('')

t.test('colours of every depth', async (t) => {
  t.same(styleOf('1;31'), { bold: true, colour: 'var(--ansi-1)' })
  t.same(styleOf('92;104'), { colour: 'var(--ansi-10)', background: 'var(--ansi-12)' })
  t.same(styleOf('38;5;196'), { colour: 'rgb(255 0 0)' })
  t.same(styleOf('48;5;232'), { background: 'rgb(8 8 8)' })
  t.same(styleOf('38;2;1;2;3;4'), { colour: 'rgb(1 2 3)', underline: true })
  t.same(styleOf('38:2::1:2:3'), { colour: 'rgb(1 2 3)' })
  t.same(styleOf('31;'), {}, 'an empty code resets')
})

t.test('a style carries on to the next line until it is reset', async (t) => {
  const { style } = parseAnsi('\x1b[32mgreen', {})
  t.same(parseAnsi('still\x1b[m plain', style).spans, [
    { text: 'still', style: { colour: 'var(--ansi-2)' } },
    { text: ' plain', style: {} },
  ])
})

t.test('other sequences go, and lone controls become visible', async (t) => {
  t.equal(textOf('\x1b[2J\x1b[?25l\x1b]0;title\x07\x1b(Ba\x1b]8;;http://x\x1b\\b'), 'ab')
  t.equal(textOf('a\rb\0\tc\x1b'), 'a␍b␀\tc␛')
})

t.test('a line of endless colour changes keeps its text in a bounded number of spans', async (t) => {
  const line = '\x1b[31ma\x1b[32mb'.repeat(500)
  t.equal(parseAnsi(line, {}).spans.length, 200)
  t.equal(textOf(line), 'ab'.repeat(500))
})
