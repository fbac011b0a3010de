import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import t from 'tap'
import { configFile } from '../support/config.js'
import { ROOT, runCli, serve } from '../support/gateway.js'

const VS_CODE = `// For this workspace
{
\t"inputs": [{ "id": "api-key", "password": true }, { "id": "region", "default": "eu" }],
\t"servers": {
\t\t"My Café (beta)": {
\t\t\t"type": "stdio", /* a comment */
\t\t\t"command": "node",
\t\t\t"args": ["\${workspaceFolder}\${/}s.js", 1.10, "\${userHome}", "\${input:region}"],
\t\t\t"env": { "KEY": "\${input:api-key}", "A": "\${env:A}", "B": "\${B:-b}", "N": 1, "GONE": null },
\t\t},
\t\t"remote": { "type": "http", "url": "https://example.com/mcp", "headers": { "A": "\${input:unset}" } },
\t\t"off": { "command": "\${UNSET}", "disabled": true },
\t},
}`
const listing = (server, rest) => JSON.stringify({ mcpServers: { a: server }, ...rest }, null, 2)

t.test("VS Code's file", async (t) => {
  const { folder, load, warnings, problems } = configFile(t, '.vscode/mcp.json')
  mkdirSync(join(folder, '.vscode'))
  const env = { INPUT_API_KEY: '${A}', A: 'a', HOME: '/home/me' }
  const [[name, server], ...others] = load(VS_CODE, env).processes
  t.same([name, others, server.protocol, server.cwd], ['My-Cafe-beta', [], 'mcp', folder])
  t.same(server.command, ['node', join(folder, 's.js'), '1.10', '/home/me', 'eu'])
  t.same(Object.fromEntries(server.env), { KEY: '${A}', A: 'a', B: 'b', N: '1' })
  t.match(warnings(VS_CODE, env), [/^:5: .*served as "My-Cafe-beta"/, /^:11: .*remote server/, /^:12: .*disabled/])
  t.match(problems(VS_CODE, { A: 'a' }), [/^:9: .*INPUT_API_KEY is not set; the gateway cannot ask/])
  t.ok(load('{"editor.tabSize": 2, "mcp": {"servers": {"a": {"command": "x"}}}}').processes.has('a'), 'or its settings')
})

t.test('entries', async (t) => {
  const { folder, load, warnings, problems } = configFile(t, 'hosts.json')
  const read = (server, env) => load(listing(server), env).processes.get('a')
  writeFileSync(join(folder, 'my server'), '')
  t.same(read({ command: 'npx -y server' }).command, 'npx -y server')
  t.same(read({ command: 'uv run', args: ['a b'] }).command, ['uv', 'run', 'a b'])
  t.same(read({ command: './my server' }).command, ['./my server'])
  t.same(read({ command: 'x', args: ['Auth:${H}'], env: { H: 'h' } }).command, ['x', 'Auth:${H}'])
  t.match(read({ command: 'x', cwd: 'sub', mcp: { idle: '1s' } }), { cwd: join(folder, 'sub'), mcp: { idle: 1000 } })

  const plain = { command: 'x', autoApprove: [], timeout: 60, disabled: false, env: null }
  t.same(warnings(listing(plain, { globalShortcut: '', preferences: { a: '${B}' } })), [])
  t.equal(load(listing(plain, { server: { port: 1 } })).server.port, 1)
  t.same([...load(listing(plain, { processes: { b: { command: 'y' } } })).processes.keys()], ['b', 'a'])
  t.match(warnings(listing(plain, { auht: {} })), [/nearest of the gateway's is "auth"/])
  t.match(warnings(listing({ command: 'x', disabledTools: ['rm'] })), [/^:5: .*does not enforce/])
  t.match(warnings(listing({ command: 'x', evn: {} })), [/^:5: .*"env"/])
  t.match(warnings('{"mcpServers": {}}'), [/no stdio server/])

  for (const [text, problem] of [
    [listing({ args: [] }), /^:3: mcpServers.a.command: is required/],
    [listing({ command: 'x', args: '-y z' }), /^:5: mcpServers.a.args: expected a list/],
    [listing({ command: 'x', args: [{}] }), /^:6: .*expected an argument/],
    [listing({ command: 'x', type: 'stdoi' }), /^:5: .*expected stdio/],
    [listing({ command: '${config:python}' }), /^:4: .*only the editor knows/],
    [listing({ command: 'x', env: { A: '${NOPE}' } }), /^:6: .*NOPE is not set/],
    [listing({ command: 'x', ack: true }), /^:3: .*needs protocol: lines/],
    [listing('npx'), /^:3: .*expected a server/],
    [listing(plain, { processes: {}, auht: {} }), /unknown key "auht"/],
    ['{"mcpServers": []}', /expected a mapping of names/],
    ['{"mcpServers": {"a b": {"command": "x"}, "a-b": {"command": "x"}}}', /also named "a-b"/],
    ['{"servers": {"port": 1}}', /unknown key "servers"/],
  ]) {
    t.match(problems(text), [problem], String(problem))
  }
})

t.test('a real server is served, checked and reloaded, and its secrets stay unseen', async (t) => {
  const env = { GITHUB_PAT: 'hush-number-1', DATABASE_URL: 'postgres://me:hush-number-2@db/x', API_KEY: 'hush', A: 'b' }
  const everything = { command: process.execPath, args: [join(ROOT, 'node_modules/.bin/mcp-server-everything')], env }
  const noisy = { command: 'sh', args: ['-c', 'echo "got $1" >&2; exec cat', '--api-key', 'hush-number-3'] }
  const gateway = await serve(t, { mcpServers: { 'all of it': everything } })
  const client = new Client({ name: 'test', version: '1' })
  await client.connect(new StreamableHTTPClientTransport(new URL(gateway.urlOf('all-of-it/mcp'))))
  t.teardown(() => client.close())
  const seen = async () => JSON.parse((await client.callTool({ name: 'get-env' })).content[0].text)
  t.match(await seen(), env)

  gateway.writeConfig({ mcpServers: { 'all of it': everything, noisy } })
  t.match((await gateway.post('/v1/reload')).json, { added: ['noisy'] })
  t.match(await seen(), env, 'a session of an unchanged server lives on')
  t.match(await gateway.log.find((line) => line.includes('"got ')), 'got ********')

  const { code, stdout } = await runCli(['check', join(gateway.folder, 'linegate.yaml')])
  t.same([code, stdout.includes('hush')], [0, false])
  t.match(JSON.parse(stdout).processes['all-of-it'].env, { DATABASE_URL: 'postgres://me:********@db/x', A: 'b' })
})
