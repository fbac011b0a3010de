import t from 'tap'
import { countLines, lineBatches, middleOfLines } from '../../dist/cli/remote/batches.js'
import { formatTable } from '../../dist/cli/remote/table.js'
import { jsonLine, sanitize } from '../../dist/cli/remote/terminal.js'

t.test('batches end where lines do, and the last needs no newline', async (t) => {
  const batches = []
  for await (const batch of lineBatches(['a', 'b\nc', '\n\n', 'd'].map((text) => Buffer.from(text))))
    batches.push(batch)
  t.same(batches.map(String), ['ab\n', 'c\n\n', 'd'])
  t.same(batches.map(countLines), [1, 2, 1])
  t.same(batches.map(middleOfLines), [0, 2, 0])
  t.equal(middleOfLines(Buffer.from('a long first line\nb\n')), 18)
})

t.test('text from elsewhere cannot command a terminal', async (t) => {
  t.equal(
    sanitize('\x1b[1;31mred\x1b[0m\t\x1b]52;c;eA==\x07\x1b[2J\x9b'),
    '\x1b[1;31mred\x1b[0m\t\\x1b]52;c;eA==\\x07\\x1b[2J\\x9b',
  )
  for (const hiding of ['8', '08', '1;8', '8:1', '38;5;1;8']) t.equal(sanitize(`\x1b[${hiding}mx`), `\\x1b[${hiding}mx`)
  for (const style of ['31', '0;1', '38;5;8', '48;2;8;8;0', '38:5:8']) {
    t.equal(sanitize(`\x1b[${style}mx\n`), `\x1b[${style}mx\x1b[0m\n`)
  }
  t.equal(jsonLine('\x1b\x9b'), '"\\u001b\\u009b"\n')
  const columns = [
    { title: 'A', value: () => '\x1b[2J\n' },
    { title: 'NUM', value: () => 7 },
    { title: 'Z', value: () => '' },
  ]
  t.equal(formatTable(columns, [{}]), 'A            NUM  Z\n\\x1b[2J\\x0a    7\n')
})
