import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { statusForPeers } from '../../dist/src/cluster/nats/peer-status.js'
import { command } from '../support/commands.js'
import { configFile, one } from '../support/config.js'
import { balances, ROOT, runProgram, serve, serveArgs, tempFolder, textsOf } from '../support/gateway.js'
import { follow } from '../support/http-stream.js'
import { needsNats, startGateways, startNats } from '../support/nats.js'

const PRETTY = JSON.stringify({ jsonrpc: '2.0', method: 'é😀', params: [1] }, null, 2)
const TEXTS = [PRETTY, '[\n1\n]', '', 'a\r\nb\n', 'plain', `${'x'.repeat(300_000)}\ny`]
const SERVER = [process.execPath, join(ROOT, 'node_modules/.bin/vscode-json-languageserver'), '--stdio']
const framed = (command, settings) => ({ command, framing: 'content-length', ...settings })
const failing = (output) => framed(`printf 'Content-Length: 2\\r\\n\\r\\nok${output}`, { restart: 'never' })
/** Answers each call with indented JSON, after a notification that is indented too. */
const PRETTY_SERVER = `
  const print = (message) => {
    const body = JSON.stringify({ jsonrpc: '2.0', ...message }, null, 2)
    process.stdout.write('Content-Length: ' + Buffer.byteLength(body) + '\\r\\n\\r\\n' + body)
  }
  process.stdin.on('data', (chunk) => {
    for (const body of String(chunk).split(/Content-Length: \\d+\\r\\n\\r\\n/).slice(1)) {
      const { id, params } = JSON.parse(body)
      if (params?._meta) print({ method: 'notifications/progress', params: { ...params._meta, progress: 1 } })
      if (id !== undefined) print({ id, result: { protocolVersion: '2025-11-25' } })
    }
  })`

async function echoes(gateway, name) {
  const socket = await gateway.socket(`${name}/stream`)
  for (const text of TEXTS) socket.send(text)
  return socket.first(TEXTS.length)
}

t.test('framing: content-length', async (t) => {
  const pools = {
    plain: {},
    paced: { stdin: { pace: true } },
    acked: { ack: true },
    own: { mode: 'per-connection' },
    pool: { replicas: 2, ack: true },
  }
  const gateway = await serve(t, {
    processes: {
      ...Object.fromEntries(Object.entries(pools).map(([name, settings]) => [name, framed(['cat'], settings)])),
      typed: framed(['cat']),
      rpc: framed(SERVER, { protocol: 'jsonrpc', start: 'demand' }),
      mcp: framed([process.execPath, '-e', PRETTY_SERVER], { protocol: 'mcp', start: 'demand' }),
      banner: failing("Listening\\n'; exec sleep 600"),
      huge: failing("Content-Length: 99999999999\\r\\n\\r\\n'; exec sleep 600"),
      short: failing("Content-Length: 9\\r\\n\\r\\nabc'"),
    },
  })

  for (const name of Object.keys(pools)) {
    await t.test(`a frame is one message each way: ${name}`, async (t) => {
      const frames = await echoes(gateway, name)
      t.same(name === 'pool' ? frames.toSorted() : frames, name === 'pool' ? TEXTS.toSorted() : TEXTS)
      const status = await gateway.until(({ ledger }) => ledger.stdin.delivered === TEXTS.length, name)
      t.match(status, { framing: 'content-length', read: { stdout: { lines: 6 } }, ledger: { stdin: { sent: 6 } } })
      t.ok(balances(status))
    })
  }

  await t.test('a message is one event', async (t) => {
    t.same(await gateway.lines(TEXTS.length, 'plain'), TEXTS)
    await gateway.post('plain/stop')
    for (const accept of ['application/x-ndjson', 'text/event-stream']) {
      const lines = await follow(gateway, 'plain/stream?after=0&format=json', { accept })
      await lines.find((line) => line.includes('"stopped"'))
      const events = lines.items.flatMap((line) => /^(?:data: )?(\{.*)$/.exec(line)?.[1] ?? [])
      t.same(textsOf(events.map((json) => JSON.parse(json))), TEXTS, accept)
    }
  })

  await t.test('bodies and commands', async (t) => {
    t.match(await gateway.post('typed/stdin', 'a'), { status: 409, json: { code: 'wrong_protocol' } })
    t.equal((await gateway.post('typed/requests', 'a')).text, 'a\n')
    await command(gateway, ['attach', 'typed', '--linger', '0s'], { input: 'b\nc\n' })
    await gateway.post('typed/messages', 'd\ne')
    t.same(await gateway.lines(5, 'typed'), [...'abcde'])
  })

  await t.test('jsonrpc calls a language server', async (t) => {
    const call = { jsonrpc: '2.0', id: 'mine', method: 'initialize', params: { processId: null, capabilities: {} } }
    t.match((await gateway.post('rpc/requests', call)).json, { id: 'mine', result: { capabilities: Object } })
  })

  await t.test('mcp keeps an indented message in one event', async (t) => {
    const headers = { accept: 'application/json, text/event-stream' }
    const post = (message) => gateway.post('mcp/mcp', { jsonrpc: '2.0', ...message }, { headers })
    headers['mcp-session-id'] = (await post({ id: 1, method: 'initialize', params: {} })).headers.get('mcp-session-id')
    const { text } = await post({ id: 2, method: 'tools/call', params: { _meta: { progressToken: 7 } } })
    const events = Array.from(text.matchAll(/^data: (.+)$/gm), ([, json]) => JSON.parse(json))
    t.match(events, [{ params: { progressToken: 7 } }, { id: 2 }])
  })

  await t.test('malformed output fails the run, after the messages before it', async (t) => {
    const causes = { banner: /"Listening" where a header/, huge: /stdout.maxLine/, short: /after 3 of a message's 9/ }
    for (const [name, cause] of Object.entries(causes)) {
      t.match((await gateway.untilState('failed', name)).lastExit.error, cause)
      t.same(await gateway.lines(1, name), ['ok'])
    }
  })
})

t.test('stored messages keep their newlines and their number', async (t) => {
  const config = (program) => ({ storage: { dir: './data' }, processes: { main: framed(program) } })
  const folder = tempFolder(t)
  const first = await serve(t, config(['sleep', '600']), { folder })
  const socket = await first.socket('main/stream')
  for (const text of TEXTS) socket.send(text)
  await first.until(({ ledger }) => ledger.stdin.sent === TEXTS.length)
  await first.post('main/messages', 'last')
  await first.kill()
  t.same(await (await serve(t, config(['cat']), { folder })).lines(TEXTS.length + 1), [...TEXTS, 'last'])
})

t.test('messages cross a cluster whole', needsNats(), async (t) => {
  const { far } = await startGateways(t, await startNats(t), { near: { main: framed(['cat']) }, far: {} })
  t.same(await echoes(far, 'main'), TEXTS)
  t.same(await far.lines(TEXTS.length), TEXTS)
  t.equal((await far.status()).framing, 'content-length')
})

t.test('the flag, on the portable path', async (t) => {
  const args = ['--framing', 'content-length', '--', 'cat']
  const gateway = await serveArgs(t, args, { env: { LINEGATE_PORTABLE: '1' } })
  t.same(await echoes(gateway, 'main'), TEXTS)
  t.match(
    statusForPeers(await gateway.status()),
    { framing: 'bytes' },
    'the first release is told a framing that it knows',
  )
})

t.test('the example has a real language server check a document', async (t) => {
  const gateway = await serveArgs(t, ['--config', join(ROOT, 'examples/language-server/linegate.yaml')])
  const client = join(ROOT, 'examples/language-server/client.js')
  const { stdout } = await runProgram(process.execPath, [client], { env: { LINEGATE_URL: gateway.url } })
  t.equal(stdout, 'line 3: Expected comma\n')
  t.ok(readFileSync(join(ROOT, 'docs/language-servers.md'), 'utf8').includes(stdout), 'as the manual shows')
})

t.test('what cannot work with it says why', async (t) => {
  const { problems } = configFile(t)
  const beside = (setting) => problems(one(`framing: content-length\n    ${setting}`))
  t.match(beside('protocol: routed'), [/:4: .*cannot carry protocol routed/])
  t.match(beside('stdout: { framing: bytes }'), [/exclude each other/])
  t.match(beside('stdout: { partialAfter: 1s }'), [/would tear/])
  t.match(problems(one('framing: bytes')), [/nest it, as stdout: \{ framing: bytes \}/])
})
