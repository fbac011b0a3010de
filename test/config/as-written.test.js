import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { loadConfigObject } from '../../dist/src/config/load.js'
import { configFile, one } from '../support/config.js'

const { folder, load, problems, warnings } = configFile(t)
const ENV = { HOME: '/home/me', SET: 'x', EMPTY: '' }
const calc = (text) => load(text, ENV).processes.get('calc')
const running = (command) => `processes:\n  calc:\n    command: ${command}\n`

t.test('comments in JSON are skipped, and what only looks like one is not', async (t) => {
  const text = `/* it's
  mine */ {"processes": {"calc": {"command": ["ls",
    // "--dry-run",
    "http://a/*b*/", /* "-l", */ "\\" // c"// last
  ], "env": { // which
    "A": "1", //"B": "2"
  }, "maxRestarts": 3// few
}}} // end`
  const json = configFile(t, 'linegate.json')
  const unquoted = text.replace('"processes"', 'processes').replace('3//', '3 //')
  for (const config of [load(text), json.load(text), json.load(unquoted)]) {
    const { command, env, maxRestarts } = config.processes.get('calc')
    t.strictSame([command, [...env], maxRestarts], [['ls', 'http://a/*b*/', '" // c'], [['A', '1']], 3])
  }
  t.match(json.problems(text.replace('3', '"x"')), { length: 1, 0: /^:7: .*maxRestarts/ })
  const flow = '{processes: {calc: {command: [ls, /*, //host/share, http://a, /tmp/*/]}}}'
  for (const config of [load(flow), json.load(flow)]) {
    t.strictSame(config.processes.get('calc').command, ['ls', '/*', '//host/share', 'http://a', '/tmp/*/'])
  }
  t.match(warnings(running('[ls,\n      // "-l",\n      a]')), { length: 1, 0: /^:4: .*begins with #/ })
})

t.test("variables have Compose's meanings, and no other form passes", async (t) => {
  const env = (value) => one(`env: { A: '${value}' }`)
  for (const [written, expected] of [
    ['${SET:?must be set}', 'x'],
    ['${EMPTY?}', ''],
    ['${UNSET-a}${EMPTY-b}${EMPTY:-c}', 'ac'],
    ['${UNSET:-${HOME}}/a', '/home/me/a'],
    ['${SET:-${UNSET}}', 'x'],
    ['${SET:+a}${EMPTY:+b}${EMPTY+c}${UNSET+d}', 'ac'],
    ['${SET:-{"a":1}} ${UNSET:-{"a":1}}', 'x {"a":1}'],
    ['$${A%.txt} $$ 5$', '${A%.txt} $$ 5$'],
  ]) {
    t.equal(calc(env(written)).env.get('A'), expected, written)
  }
  for (const [written, expected] of [
    ['${URL:?must be set}', /URL is not set; must be set$/],
    ['${EMPTY:?}', /EMPTY is empty/],
    ['${SET', /not closed/],
    [`${'${A:-'.repeat(3000)}${'}'.repeat(3000)}`, /limit of 32/],
    ...['${}', '${1}', '${SET%x}', '${SET:=a}', '${ SET }', '${env.SET}', '${{ SET }}', '${SET:-${#A}}'].map((form) => [
      form,
      /no form of variable.*\$\$\{/,
    ]),
  ]) {
    t.match(problems(env(written), ENV), { length: 1, 0: expected }, written.slice(0, 20))
  }
  const { secretVariables } = load('auth: { tokens: [{ token: "${UNSET:-${SET:?}}" }] }', ENV)
  t.strictSame([...secretVariables], ['UNSET', 'SET'])
})

t.test('what stays literal gets a warning with the remedy', async (t) => {
  t.strictSame([...calc(one('env: { PATH: "$PATH:/opt/bin", A: !ENV HOME }')).env.values()], ['$PATH:/opt/bin', 'HOME'])
  for (const [text, expected] of [
    [one('env: { PATH: "$PATH:/opt/bin" }'), /^:4: processes\.calc\.env\.PATH: .*write \$\{PATH\}$/],
    [one('env: [PASSWORD=a$BCD]'), /^(?!.*BCD).*write \$\{NAME\}$/],
    [one('env: { A: !ENV HOME }'), /^:4: .*"!ENV" is ignored; write \$\{NAME\}/],
    [one('env: { A: ~/data }'), /write \$\{HOME\}/],
    [one('cwd: $HOME/app'), /write \$\{HOME\}/],
    [one('cwd: ~you/app'), /full path/],
    [one("ready: { line: 'port [[:digit:]]+' }"), /JavaScript's/],
    [running('[echo, "${HOME}"]'), /^:3: .*command\[1\]: the variable HOME .*one string/],
    [running('[grep, -c, $NAME]'), /NAME is not expanded/],
    [running('[sh, -c, "echo $1", sh, $HOME]'), /command\[4\]/],
    [running('[cat, ~/notes]'), /~ is not expanded/],
    [running('[cat, "|", wc]'), /command\[1\]: \| is only an argument.*one string/],
    [running('[make, -s, "&&", ./run]'), /&& is only an argument/],
    [running('./run --a \\\n      --b'), /^:3: .*escapes a space/],
    [running('>\n      ./run --a \\\n      --b'), /escapes a space/],
    [running('echo "issue #3"'), /ends this command at the #/],
    [one('env: { PASS: !hunter2 }'), /^(?!.*hunter2).*text that begins with !$/],
    [one("ready: { line: '/^up/' }"), /without the slashes/],
    [one('ready: { line: "\\bup" }'), /backspace/],
  ]) {
    t.match(warnings(text, ENV), { length: 1, 0: expected }, text)
  }
  for (const text of [
    running('echo $HOME'),
    running('|\n      ./run a\\ b \\\n      --b'),
    running(`echo "it's" # a "comment`),
    running('[cut, -d, "|", -f1]'),
    running('[tr, "|", ","]'),
    running('[sh, -c, "echo ${HOME}"]'),
    running('[env, A=1, /bin/bash, -euc, "echo $HOME"]'),
    running('[awk, "{ print $1, $NF }"]'),
    one('env: { A: pa$sword, B: "$${HOME}", C: !!str 1, D: 5$ }'),
  ]) {
    t.strictSame(warnings(text, ENV), [], text)
  }
})

t.test('~ is the home folder, unless a folder of that name has the path', async (t) => {
  t.equal(calc(one('cwd: ~/app')).cwd, '/home/me/app')
  t.equal(calc(one('cwd: ~')).cwd, '/home/me')
  t.strictSame(calc(running('[~/bin/x]')).command, ['/home/me/bin/x'])
  t.equal(load('server: { static: ~ }').server.static, null)
  mkdirSync(join(folder, '~/kept'), { recursive: true })
  t.equal(calc(one('cwd: ~/kept')).cwd, join(folder, '~/kept'))
  t.match(warnings(one('cwd: ~/kept')), [/folder named ~/])
})

t.test("Compose's spellings", async (t) => {
  const { restart, stop, stdin, stdout, env, essential } = calc(`x-common: &c { restart: no, essential: yes }
${one(`<<: *c
    env: [A=1, B=a=b, C=, "D=\${SET}", SET, UNSET]
    stop: { grace: 0, timeout: 1m30s }
    stdin: { capacity: 1mb, queue: 512m }
    stdout: { history: 1G, maxLine: 1MB }`)}`)
  t.strictSame([restart, essential, stop.grace, stop.timeout], ['never', true, 0, 90_000])
  t.strictSame([stdin.capacity, stdin.queue, stdout.history, stdout.maxLine], [2 ** 20, 2 ** 29, 2 ** 30, 1e6])
  t.strictSame(Object.fromEntries(env), { A: '1', B: 'a=b', C: '', D: 'x', SET: 'x' })
})

t.test('a refusal gives the remedy', async (t) => {
  for (const [text, expected] of [
    [one('environment: {}'), /nearest known key is "env"$/],
    [one('working_dir: a'), /nearest known key is "cwd"$/],
    [one('depends_on: []'), /nearest known key is "dependsOn"$/],
    [one('args: [a]'), /arguments go in "command"/],
    ['services: {}', /"processes"$/],
    ['apps: []', /"processes"$/],
    ['port: 80', /nest it, as server: \{ port: … \}$/],
    [one('stdout.buffering: tty'), /nest it, as stdout: \{ buffering: … \}$/],
    [one('buffering: tty'), /nest it, as stdout: \{ buffering: … \}$/],
    [one('stdout: { restart: always }'), /further out/],
    [one('image: debian'), /unknown key "image"; the keys here are command, /],
    [one('x-mine: 1'), /unknown key/],
    [one('dependsOn: [database]'), /"database"; add it/],
    [one('restart: on-failure:3'), /maxRestarts: 3$/],
    [one('env: [A = 1]'), /expected NAME=value/],
    [one('env: [A: 1]'), /expected NAME=value/],
    [one('stop: { grace: 1M }'), /expected a duration/],
    [one("ready: { line: '(?i)up' }"), /dialect is JavaScript's: it takes no flags/],
    [one("ready: { line: 'up(' }"), /unterminated group.*JavaScript's$/],
    [one('schedule: */5 * * * *'), /^:4: .*quote the whole value/],
    [one('schedule: 5m'), /five fields/],
    [one('schedule: "@reboot"'), /remove schedule$/],
    [one('schedule: { cron: "@daily", tz: UTC }'), /"timezone"$/],
    [one('env: { A: }'), /env\.A: has no value; write ""/],
    [one('live: { exec: [CMD, a] }'), /remove it$/],
    [one('live: { exec: [CMD-SHELL, a b] }'), /as a string$/],
    [one('logFile: logs/'), /add the name of the file$/],
    [one('stop: 5s'), /such as \{ message: … \}$/],
    [`${one('dependsOn: { db: { condition: service_healthy } }')}  db: { command: cat }`, /straight after the name/],
    [running('["a" "b"]'), /Missing , or : between/],
    [running('[echo, time: now]'), /put quotes around it$/],
    ...['echo time: now', 'echo time:', '"./my prog" --flag', "'./my prog' a", '[ -f a ] && cat a', '`which a` b'].map(
      (line) => [running(line), /^:3: .*quote the whole command/],
    ),
  ]) {
    t.match(problems(text), { length: 1, 0: expected }, text)
  }
})

t.test('a refusal comes with the warning that explains it', async (t) => {
  t.match(problems(one('watch: [src, !src/out]')), { length: 2, 1: /quotes around text that begins with !$/ })
  t.match(problems(one('ready: { tcp: "a:$PORT" }')), { length: 2, 1: /write \$\{PORT\}$/ })
})

t.test('merges of merges are worked out once', async (t) => {
  const level = (_, n) => `x-${n + 1}: &p${n + 1} { <<: [${Array(9).fill(`*p${n}`)}] }\n`
  const bomb = (levels) =>
    `x-0: &p0 { restart: always }\n${Array.from({ length: levels }, level).join('')}${one(`<<: *p${levels}`)}`
  t.equal(calc(bomb(40)).restart, 'always')
  t.match(problems(bomb(200)).join(), /limit of 64/)
  t.match(problems('processes: { a: &a { command: cat, <<: [*a, *a] } }'), { length: 1, 0: /contain itself/ })
})

t.test('deep nesting is refused, and a long chain of dependencies is not', async (t) => {
  const indented = Array.from({ length: 3000 }, (_, n) => `${' '.repeat(n)}a:\n`).join('')
  for (const text of [indented, `a: ${'['.repeat(3000)}${']'.repeat(3000)}`, '{"a":'.repeat(3000), '- '.repeat(3000)]) {
    t.match(problems(text), { length: 1, 0: /^:\d+: .*limit of 64 levels/ })
  }
  const circular = {}
  circular.server = circular
  t.throws(() => loadConfigObject(circular, 'config', {}), /limit of 64 levels/)
  const link = (_, n) => [`p${n}`, { command: 'cat', dependsOn: [`p${(n + 1) % 5000}`] }]
  const processes = Object.fromEntries(Array.from({ length: 5000 }, link))
  t.throws(() => loadConfigObject({ processes }, 'config', {}), {
    message: /^[^\n]*cycle: p0 -> p1 -> p2 -> 4995 more -> p4998 -> p4999 -> p0$/,
  })
})
