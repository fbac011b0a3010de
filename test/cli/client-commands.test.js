import t from 'tap'
import { command, startOnTerminal } from '../support/commands.js'
import { runCli, serve, serveOne } from '../support/gateway.js'
import { loadedSources } from '../support/loaded.js'
import { needs } from '../support/system.js'

const cat = { command: ['cat'] }

t.test('ps shows the ledger, in colour only on a terminal', async (t) => {
  const gateway = await serveOne(t, ['sleep', '600'])
  await gateway.post('main/messages', 'x\n'.repeat(147))
  const { stdout } = await command(gateway, ['ps'])
  t.match(stdout.split('\n'), [/^NAME +STATE .* DROPPED/, /^main +running .* stdin +147 +0 +147 +0 /, /^ +output +0/])
  t.notOk(stdout.includes('\x1b'))
  t.match(JSON.parse((await command(gateway, ['ps', '--json'])).stdout), { processes: [{ name: 'main' }] })
  await t.test('on a terminal', needs('script'), async (t) => {
    const ps = startOnTerminal(t, gateway, 'linegate ps')
    await ps.exited
    t.ok(ps.screen.includes('\x1b[32mrunning'))
  })
})

t.test('ask speaks each protocol', async (t) => {
  const reply = (line) => `read -r _; echo '${line}'; cat`
  const gateway = await serve(t, {
    processes: {
      main: cat,
      rpc: { command: ['sed', '-u', 's/"method":"ping"/"result":"pong"/'], protocol: 'jsonrpc' },
      node: { command: reply('{"dest":"gateway","body":{"in_reply_to":1}}'), protocol: 'routed' },
    },
  })
  const ask = async (...args) => (await command(gateway, ['ask', ...args])).stdout
  t.equal(await ask('main', '--', '-5'), '-5\n')
  t.equal(await ask('main', 'a\nend', '--until', 'end', '--json'), '{"reply":"a\\nend\\n"}\n')
  t.equal(await ask('rpc', '{"jsonrpc":"2.0","id":7,"method":"ping"}'), '{"jsonrpc":"2.0","id":7,"result":"pong"}\n')
  t.equal(await ask('node', '{"type":"get"}'), '{"in_reply_to":1}\n')
  t.match(await command(gateway, ['ask', 'main', 'a', '--lines', '2', '--timeout', '10ms']), {
    code: 1,
    stderr: /No reply/,
  })
})

t.test('start, stop and restart', async (t) => {
  const gateway = await serve(t, { processes: { main: cat, broken: { command: ['./missing'], start: 'manual' } } })
  t.same(await command(gateway, ['stop', 'main']), { code: 0, stdout: 'main: stopped\n', stderr: '' })
  t.match(await command(gateway, ['send', 'main', 'x']), { code: 1, stderr: '"linegate start main"' })
  t.match(await command(gateway, ['start', 'main']), { code: 0, stdout: /^main: running, pid \d+\n$/ })
  t.match(JSON.parse((await command(gateway, ['restart', 'main', '--json'])).stdout), { run: 3 })
  t.match(await command(gateway, ['start', 'broken']), { code: 1, stdout: /^$/, stderr: /did not start: .*missing/ })
})

t.test('reload names what changed, or what is wrong', async (t) => {
  const gateway = await serve(t, { processes: { a: cat, b: cat } })
  gateway.writeConfig({ processes: { a: cat, c: cat } })
  t.same(await command(gateway, ['reload']), { code: 0, stdout: 'added: c\nremoved: b\n', stderr: '' })
  gateway.writeConfig({ processes: { a: { ...cat, restrat: 'never', mod: 'shared' } } })
  t.match(await command(gateway, ['reload']), { code: 1, stderr: /restrat.*\nlinegate: .*mod/ })
})

t.test('a wrong name, token or address gets a remedy for the command line', async (t) => {
  const processes = { main: cat, each: { ...cat, mode: 'per-connection' } }
  const gateway = await serve(t, { processes }, { args: ['--token', 'secret'] })
  const env = { LINEGATE_TOKEN: 'secret' }
  for (const args of [['tail'], ['tail', '-f'], ['send'], ['attach'], ['stop']]) {
    const result = await command(gateway, [...args, 'mian'], { env })
    t.match(result, { code: 1, stdout: /^$/, stderr: 'nearest is "main"; "linegate ps" lists' })
  }
  t.match(await command(gateway, ['tail', 'each'], { env }), { code: 1, stderr: '"linegate attach"' })
  t.match(await command(gateway, ['ps']), { code: 1, stderr: '--token or LINEGATE_TOKEN' })
  t.match(await command(gateway, ['ps', '--token', 'wrong'], { env }), { code: 1 }, 'a flag beats the environment')
  await gateway.stop()
  t.match(await command(gateway, ['ps']), { code: 1, stderr: /Cannot reach .*ECONNREFUSED.*--url/ })
})

t.test('bad usage exits with 2, before any connection', async (t) => {
  for (const [args, stderr] of [
    [['ask', 'main'], 'TEXT is missing'],
    [['send', 'main', 'two', 'words'], 'quotes'],
    [['tail', 'main', '-n', 'many'], 'whole number'],
    [['tail', 'main', '--streams', 'out'], 'stdout, stderr'],
    [['send', 'main', '--timeout', '5'], 'with a unit'],
    [['ps', '--url', 'localhost:8080'], 'http://HOST:PORT'],
  ]) {
    t.match(await runCli(args), { code: 2, stdout: /^$/, stderr })
  }
})

t.test('every command has help with examples, and none loads the server', async (t) => {
  for (const name of ['ps', 'tail', 'send', 'ask', 'attach', 'start', 'stop', 'restart', 'reload']) {
    const { code, stdout, stderr } = await runCli([name, '--help'], { env: { NODE_DEBUG: 'esm' } })
    t.match({ code, stdout }, { code: 0, stdout: new RegExp(`Examples:\n.*linegate ${name}`) })
    const loaded = loadedSources(stderr)
    t.ok(loaded.includes(`cli/${name}.ts`) && !/node_modules\/fastify|os\/libc/.test(loaded), name)
  }
})
