import { hostname } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { parse } from 'yaml'
import { configFile, one } from '../support/config.js'

const { folder, load, problems } = configFile(t)

const YAML = `server:
  port: 9000
processes:
  calc:
    command: [bc, -l]
    env:
      GREETING: café 😀
    stop:
      message: >-
        good
        bye
`

t.test('a file gives the same result however it was saved', async (t) => {
  const expected = load(YAML)
  t.equal(expected.processes.get('calc').env.get('GREETING'), 'café 😀')
  const json = JSON.stringify(parse(YAML), null, '\t')
  for (const [format, text] of Object.entries({ YAML, json })) {
    const windows = `\ufeff${text.replaceAll('\n', '\r\n')}`
    const saved = {
      'CRLF and a byte-order mark': windows,
      'UTF-16LE': Buffer.from(windows, 'utf16le'),
      'UTF-16BE': Buffer.from(windows, 'utf16le').swap16(),
      'no final newline': text.trimEnd(),
      'a decimal point': text.replace('9000', '9000.0'),
    }
    for (const [how, content] of Object.entries(saved)) t.same(load(content), expected, `${format}, ${how}`)
  }
})

t.test('a file that cannot be read names the line and the cause', async (t) => {
  for (const [content, expected] of [
    [Buffer.from(YAML, 'latin1'), /^:7: not UTF-8/],
    [Buffer.from(YAML, 'utf16le'), /^:1: not UTF-8/],
    [YAML.replace('  port', '\tport'), /^:2: .*a tab/],
    [YAML.replace('server:', 'server:\u00a0'), /^:1: .*no-break space/],
    [YAML.replace('port: ', 'port:\u00a0'), /^:2: .*no-break space/],
    [YAML.replace('  port', '\u00a0\u00a0port'), /^:2: .*no-break space/],
    [`\`\`\`yaml\n${YAML}\`\`\`\n`, /^:1: .*Markdown fence/],
    ['// mine\nprocesses: {}', /^:1: .*begins with #/],
    ['auth:\n  tokens: [{ token: ${T} }]', /^:2: .*put quotes around/],
    [one('cwd: "C:\\Users"'), /^:4: .*backslash/],
    [one('command: [dc]'), /^:4: .*twice/],
    [`${YAML}---\n${YAML}`, /^:12: .*more than one document/],
    ['# nothing yet\n', /holds no configuration/],
  ]) {
    t.match(problems(content).join('\n'), new RegExp(expected, 'm'))
  }
})

t.test('all errors come at once, in the order of their lines', async (t) => {
  const text = `server:
  prot: 80
  ping: 30
auth:
  tokens:
    - token: ""
    - token: \${UNSET}
processes:
  bad name:
    restart: sometimes
    dependsOn: [calk]
  calc:
    command: []
    stdin: { queue: 1 XB }
`
  const found = problems(text)
  t.equal(found.length, 10)
  t.match(found, [
    /^:2: server\.prot: unknown key "prot"; the nearest known key is "port"$/,
    /^:3: server\.ping: expected a duration with a unit.*found "30"$/,
    /^:6: .*found an empty value$/,
    /^:7: .*UNSET is not set/,
    /^:9: .*not a valid name/,
    /^:9: .*command: is required/,
    /^:10: .*one of on-failure, always, never/,
    /^:11: .*the nearest is "calc"/,
    /^:13: .*must begin with a program/,
    /^:14: processes\.calc\.stdin\.queue: expected a size/,
  ])
})

t.test('keys that contradict each other', async (t) => {
  for (const [settings, expected] of [
    ['dependsOn: [calc]', /^:4: .*cycle: calc -> calc/],
    ['init: true', /^:4: .*needs protocol: routed/],
    ['protocol: routed\n    addresses: [gateway]', /^:5: .*reserved/],
    ['protocol: jsonrpc\n    stdout: { framing: bytes }', /^:5: .*cannot carry/],
    ['mode: per-connection\n    essential: true', /^:5: .*needs mode: shared/],
  ]) {
    t.match(problems(one(settings)), { length: 1, 0: expected })
  }
})

t.test('a slip in a token entry neither shows the token nor makes a guessable one', async (t) => {
  const values = [
    'hunter 2',
    '*hunter-2',
    '"hunter-2',
    '@hunter-2',
    '|hunter-2',
    '"\\hunter-2"',
    '$VIEWER',
    '${VIEWER:hunter-2}',
    '${hunter-2',
  ]
  for (const entry of [
    'hunter-2',
    '{token:hunter-2}',
    'hunter-2: [read]',
    ...values.map((value) => `token: ${value}`),
  ]) {
    const found = problems(`auth:\n  tokens:\n    - ${entry}\n`, { VIEWER: 'hunter-2' }).join('\n')
    t.match(found, /^:[34]: /, entry)
    t.notMatch(found, 'hunter')
  }
})

t.test('variables expand everywhere but in command, and their values stay text', async (t) => {
  const text = `server: { port: "\${PORT}", host: "\${EMPTY:-localhost}" }
processes:
  calc:
    command: [echo, "\${PORT}", 007, 1.10, true, 0x1F, 1e3]
    essential: \${ESSENTIAL:-true}
    env: { A: 1.10, B: False, C: "\${ODD}", D: "$\${PORT}", E: "\${EMPTY}" }
`
  const { server, processes } = load(text, { PORT: '81', EMPTY: '', ODD: 'a: [b\n${PORT} $&' })
  const { command, essential, env } = processes.get('calc')
  t.strictSame([server.port, server.host, essential], [81, 'localhost', true])
  t.strictSame(command, ['echo', '${PORT}', '007', '1.10', 'true', '0x1F', '1e3'])
  t.strictSame([...env.values()], ['1.10', 'False', 'a: [b\n${PORT} $&', '${PORT}', ''])
})

t.test('units, paths, anchors and empty sections', async (t) => {
  const { server, processes, cluster } = load(`server: { static: www, ping: 1.5m, maxMessage: 2 KiB }
auth:
cluster: {}
processes:
  a: &base { command: cat, cwd: sub, maxRestarts: null }
  b: { cwd: /, <<: *base }
`)
  t.match(server, { static: join(folder, 'www'), ping: 90_000, maxMessage: 2048 })
  t.match(processes.get('a'), { cwd: join(folder, 'sub'), maxRestarts: null })
  t.match(processes.get('b'), { cwd: /^\/$/, command: 'cat' })
  t.equal(cluster.node, hostname())
})
