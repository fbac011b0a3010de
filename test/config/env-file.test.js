import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { readEnvFiles } from '../../dist/src/config/env-file.js'
import { loadProcfile } from '../../dist/src/config/procfile.js'
import { tempFolder } from '../support/gateway.js'

const folder = tempFolder(t)
const OUTER = { O: 'outer', E: '' }
const raw = String.raw

function saved(content, name = '.env') {
  writeFileSync(join(folder, name), content)
  return join(folder, name)
}

const read = (content) => readEnvFiles([saved(content)], OUTER)

function refusal(action) {
  try {
    action()
  } catch ({ message }) {
    return message.replaceAll(`${folder}/`, '')
  }
}

t.test('values are those that docker compose config 5.5 prints', async (t) => {
  const cases = [
    ['export\tA = 1 ', { A: '1' }],
    ['export=1', { export: '1' }],
    ['\ufeffA=1\r\nB="2"\r\n', { A: '1', B: '2' }],
    ['A=1\n\n  # c\n#B=2\n  C=3', { A: '1', C: '3' }],
    ['A=a#b\nB=a #b\nC=#fff\nD="a # b" # c\nF="a"#c', { A: 'a#b', B: 'a', C: '#fff', D: 'a # b', F: 'a' }],
    [`A='a\nb'\nB="a\nb"`, { A: 'a\nb', B: 'a\nb' }],
    [raw`A="a\nb\t\\n\"q\" \x \$O \0101"`, { A: 'a\nb\t\\n"q" \\x $O A' }],
    [raw`A='a\nb\'c\\'`, { A: raw`a\nb'c\\` }],
    [raw`A=a\nb\$O`, { A: raw`a\nb\outer` }],
    ['A: b\nB:b=c\nC=a=b', { A: 'b', B: 'b=c', C: 'a=b' }],
    ['a.b-c[0]=1\nÜ=ü', { 'a.b-c[0]': '1', Ü: 'ü' }],
    ['A=\nB=""', { A: '', B: '' }],
    ['O\nB=1', { O: 'outer', B: '1' }],
    ['A=$O/${O}x$$O$$$O', { A: 'outer/outerx$O$outer' }],
    ['A=${N:-d}${O:+p}${N-$O}${E:-${N:-z}}${E-y}', { A: 'dpouterz' }],
    ["A=5$ $1 $(x) $\nB='$O'", { A: '5$ $1 $(x) $', B: '$O' }],
    ['A=1\nB=${A}2\nA=3', { A: '3', B: '12' }],
    ['O=in\nB=$O', { O: 'in', B: 'outer' }],
    ['A="x" B=2', { A: 'x', B: '2' }],
    ['A={"a": "b"}\nB=${N:-{"a":1}}', { A: '{"a": "b"}', B: '{"a":1}' }],
  ]
  for (const [text, variables] of cases) t.strictSame(read(text), { variables, warnings: [] }, JSON.stringify(text))
})

t.test('Windows changes nothing, even inside quotes', async (t) => {
  const text = '\ufeffA="one\r\ntwo"\r\nB=é\r\n'
  for (const encoding of ['utf8', 'utf16le'])
    t.same(read(Buffer.from(text, encoding)).variables, { A: 'one\ntwo', B: 'é' })
})

t.test('a later file wins, and sees the earlier', async (t) => {
  const files = [saved('A=1\nB=1', 'first'), saved('A=$A$B', 'second')]
  t.same(readEnvFiles(files, {}).variables, { A: '11', B: '1' })
})

t.test('a line that cannot be read is an error with its place and a remedy, and without its text', async (t) => {
  const cases = [
    ['A="hunter2', /never closed; close it/],
    ['A="x"hunter2', /text follows the closing "/],
    ["A='it''s hunter2'", /write \\' inside it/],
    ['hunter2+/x', /several lines needs quotes/],
    ['A B=hunter2', /expected NAME=value/],
    ['=hunter2', /expected NAME=value/],
    ['set A=hunter2', /only export/],
    ['// hunter2', /begins with #/],
    ['A=${hunter2', /is not closed/],
    ['A=${O/hunter2}', /no form of variable/],
    ['A=hunter2${N:?ask for it}', /N is not set; ask for it/],
    [raw`A="hunter2\0000"`, /NUL/],
    [Buffer.from('A=hunter2\xe9', 'latin1'), /save the file as UTF-8/],
  ]
  for (const [line, advice] of cases) {
    const message = refusal(() => read(Buffer.concat([Buffer.from('# c\nM="1\n2"\n'), Buffer.from(line)])))
    t.match(message, /^\.env:4: /)
    t.match(message, advice)
    t.notMatch(message, 'hunter2')
  }
})

t.test('what Compose takes but is seldom meant gets a warning, without its text', async (t) => {
  const { variables, warnings } = read('A=pa$hunter2\nhunter2\nB= # hunter2\nC=“hunter2”\nD=$constructor')
  t.same(variables, { A: 'pa', B: '# hunter2', C: '“hunter2”', D: '' })
  t.match(warnings, [/:1: .*single quotes/, /:2: .*no =/, /:3: this #/, /:4: these quotes/, /:5: /])
  t.notMatch(warnings.join(), 'hunter2')
})

t.test('no file can hold the gateway up', async (t) => {
  execFileSync('mkfifo', [join(folder, 'pipe')])
  t.match(
    refusal(() => readEnvFiles([join(folder, 'pipe')], {})),
    /^pipe: .*name a plain file/,
  )
  t.match(
    refusal(() => read('#'.repeat(2 ** 20 + 1))),
    /limit of 1MiB/,
  )
  t.match(
    refusal(() => read(`A=x\n${'A=$A$A\n'.repeat(99)}`)),
    /limit of 2MiB/,
  )
  t.match(
    refusal(() => read(`A="${'x'.repeat(1e6)}`)),
    /never closed/,
  )
  t.match(
    refusal(() => read(`A=${'${N:-'.repeat(40)}${'}'.repeat(40)}`)),
    /nest deeper/,
  )
})

t.test('a Procfile', async (t) => {
  const load = (text, variables = { PORT: '3000' }) => loadProcfile(saved(text, 'Procfile'), variables)
  const { processes } = load('\ufeff# c\r\nweb:\t./a -p $PORT # d \r\n\r\n  # e\r\n2:b: "${X}"\r\n')
  t.match(processes.get('web'), { command: './a -p $PORT # d', cwd: folder, log: 'all' })
  t.equal(processes.get('2').command, 'b: "${X}"')
  t.same(Object.fromEntries(processes.get('2').env), { PORT: '3100', PS: '2.1' })
  t.match(refusal(() => load('a: x\na: y\n b: hunter2\nc:\nd : x\nhunter2\n_e: x')).split('\n'), [
    'Procfile:2: a stands twice',
    /^Procfile:3: this line is indented(?!.*hunter2)/,
    'Procfile:4: the command is missing',
    'Procfile:5: remove the space',
    /^Procfile:6: expected NAME: COMMAND(?!.*hunter2)/,
    'Procfile:7: expected NAME: COMMAND',
  ])
  t.match(
    refusal(() => load('# nothing\n')),
    'Procfile: names no process',
  )
  t.match(
    refusal(() => load('a: x', { PORT: 'http' })),
    'PORT: expected a whole number',
  )
})
