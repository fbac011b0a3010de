import { createHash, randomBytes } from 'node:crypto'
import t from 'tap'
import { command, numbers, SLEEPING_CAT, startCommand, startOnTerminal, wake } from '../support/commands.js'
import { serve, serveOne } from '../support/gateway.js'
import { needs } from '../support/system.js'
import { eventually } from '../support/wait.js'

const linesOf = (count) => `${numbers(count).join('\n')}\n`

const SETTINGS = { narrow: { stdin: { queue: '8KiB' } }, binary: { stdout: { framing: 'bytes' } } }
const NAMES = ['million', 'narrow', 'long', 'binary', 'empty', 'utf-8', 'utf-16le', 'utf-16be']
const checksums = await serve(t, {
  processes: Object.fromEntries(NAMES.map((name) => [name, { command: ['sha256sum'], ...SETTINGS[name] }])),
})

/** The child's checksum of all that it read must be that of the input. */
async function arrivesWhole(t, name, input, expected = input) {
  const { code, stdout, stderr } = await command(checksums, ['send', name, '--close', '--json'], { input })
  t.equal(code, 0, stderr)
  await checksums.untilState('exited', name)
  const printed = await command(checksums, ['tail', name])
  t.equal(printed.stdout.slice(0, 64), createHash('sha256').update(expected).digest('hex'))
  return { report: JSON.parse(stdout), ledger: (await checksums.status(name)).ledger.stdin }
}

t.test('a million lines arrive, in order', async (t) => {
  const { report, ledger } = await arrivesWhole(t, 'million', linesOf(1_000_000))
  t.same(report, { delivered: 1_000_000, bytes: 6_888_896 })
  t.same(ledger, { sent: 1_000_000, delivered: 1_000_000, pending: 0, dropped: 0 })
})

t.test('through a queue smaller than a batch', (t) => arrivesWhole(t, 'narrow', linesOf(20_000)))
t.test('a 5 MB line', (t) => arrivesWhole(t, 'long', `a\n${'é'.repeat(2_500_000)}\n\nb\n`))
t.test('binary data', (t) => arrivesWhole(t, 'binary', randomBytes(1_000_000)))
t.test('no input', (t) => arrivesWhole(t, 'empty', ''))

const windowsText = `\ufeff${linesOf(30_000).replaceAll('\n', '\r\n')}`
for (const [encoding, input] of Object.entries({
  'UTF-8': Buffer.from(windowsText),
  'UTF-16LE': Buffer.from(windowsText, 'utf16le'),
  'UTF-16BE': Buffer.from(windowsText, 'utf16le').swap16(),
})) {
  t.test(`a Windows file in ${encoding}`, (t) => arrivesWhole(t, encoding.toLowerCase(), input, linesOf(30_000)))
}

t.test('bytes with no newline are delivered too, not left in the writer', async (t) => {
  const gateway = await serveOne(t, ['cat'], { stdout: { framing: 'bytes' } })
  t.equal((await command(gateway, ['send', 'main', 'abc'])).code, 0)
  t.match(await gateway.status(), { ledger: { stdin: { delivered: 1, pending: 0 } }, buffers: { stdin_writer: 0 } })
})

t.test('a gateway that goes while messages are pending leaves their fate unknown', async (t) => {
  const gateway = await serveOne(t, ['sleep', '600'])
  const send = startCommand(t, gateway, ['send', 'main', 'a', '--retry-for', '0s'])
  await send.stderr.first(1)
  await gateway.kill()
  t.equal(await send.exited, 1)
  t.match(send.stderr.items[1], /unknown whether/)
})

t.test('it waits for a child that is slow to read, and says so', async (t) => {
  const gateway = await serveOne(t, SLEEPING_CAT)
  const send = startCommand(t, gateway, ['send', 'main', 'hello'])
  t.same(await send.stderr.first(1), ['linegate: Waiting for main to read.'])
  await wake(gateway)
  t.equal(await send.exited, 0)
  t.same(await gateway.lines(2), ['asleep', 'hello'])
})

t.test('it waits for room in a full queue', async (t) => {
  const gateway = await serveOne(t, SLEEPING_CAT, { stdin: { queue: '8KiB' } })
  await gateway.post('main/messages', 'x'.repeat(8190))
  const send = startCommand(t, gateway, ['send', 'main', 'hello'])
  t.match(await send.stderr.first(1), [/room in the queue/])
  await wake(gateway)
  t.equal(await send.exited, 0)
  t.match((await gateway.status()).ledger.stdin, { sent: 2, delivered: 2 })
})

t.test('it fails when its wait ends in a timeout or a drop', async (t) => {
  const gateway = await serveOne(t, ['sleep', '600'], { restart: 'never' })
  t.match(await command(gateway, ['send', 'main', 'a', '--timeout', '10ms']), { code: 1, stderr: /stay pending/ })
  const send = startCommand(t, gateway, ['send', 'main', 'b'])
  await send.stderr.first(1)
  process.kill((await gateway.status()).pid, 'SIGKILL')
  t.equal(await send.exited, 1)
  t.match(send.stderr.items[1], /dropped 2 messages/)
})

t.test("another sender's loss between two batches is not its failure", async (t) => {
  const stop = { grace: '0ms', timeout: '50ms' }
  const gateway = await serveOne(t, `read -r first; ${SLEEPING_CAT}`, { stop })
  const send = startCommand(t, gateway, ['send', 'main', '--json'])
  send.child.stdin.write('early\n')
  await gateway.lines(1)
  await gateway.post('main/messages', 'lost')
  t.equal((await gateway.post('main/stop')).json.ledger.stdin.dropped, 1)
  await gateway.post('main/start')
  await gateway.post('main/messages', 'first')
  await gateway.lines(2)

  send.child.stdin.end('late\n')
  t.same(await send.stderr.first(1), ['linegate: Waiting for main to read.'])
  await wake(gateway)
  t.equal(await send.exited, 0)
  t.match(JSON.parse(send.stdout.items[0]), { delivered: 2 })
})

t.test('a failure says how much was delivered', async (t) => {
  const gateway = await serveOne(t, ['cat'])
  const send = startCommand(t, gateway, ['send', 'main'])
  send.child.stdin.write('a\nb\n')
  await gateway.lines(2)
  send.child.stdin.write(Buffer.from('caf\xe9\n', 'latin1'))
  t.equal(await send.exited, 1, 'although its input is still open')
  t.match(send.stderr.items, [/Delivered 2 messages/, /not valid UTF-8/])
})

t.test('a token that may only write is enough', async (t) => {
  const auth = { tokens: [{ token: 'writer', scopes: ['write'] }] }
  const gateway = await serve(t, { auth, processes: { main: { command: ['cat'] } } })
  t.same(await command(gateway, ['send', 'main', 'hi', '--token', 'writer']), { code: 0, stdout: '', stderr: '' })
})

t.test('a terminal shows progress', needs('script'), async (t) => {
  const gateway = await serveOne(t, SLEEPING_CAT)
  const send = startOnTerminal(t, gateway, 'seq 3 | linegate send main')
  await eventually(() => send.screen.includes('Delivered 0 messages'))
  await wake(gateway)
  t.equal(await send.exited, 0)
  t.ok(send.screen.endsWith('\r\x1b[Klinegate: Delivered 3 messages (6 B).\r\n'), send.screen)
})
