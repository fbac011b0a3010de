import t from 'tap'
import { command, numbers, startCommand, startOnTerminal } from '../support/commands.js'
import { serveOne } from '../support/gateway.js'
import { relayTo } from '../support/relay.js'
import { needs } from '../support/system.js'

t.test('a shared process answers, and outlives the session', async (t) => {
  const gateway = await serveOne(t, 'echo earlier; cat')
  await gateway.lines(1)
  const attach = startCommand(t, gateway, ['attach', 'main', '-n', '1', '--linger', '1ms'])
  attach.child.stdin.write('hello\n')
  t.same(await attach.stdout.first(2), ['earlier', 'hello'])
  attach.child.stdin.end()
  t.equal(await attach.exited, 0)
  t.match(await gateway.status(), { state: 'running', run: 1 })
})

t.test("a per-connection child's end is the command's", async (t) => {
  const gateway = await serveOne(t, ['sh'], { mode: 'per-connection' })
  const attach = (input) => command(gateway, ['attach', 'main', '--linger', '10m'], { input })
  const many = await attach('seq 100000; echo oops >&2; exit\n')
  t.match(many, { code: 0, stderr: /^oops\n$/ })
  t.equal(many.stdout, `${numbers(100_000).join('\n')}\n`)
  t.same(await attach('exit 3\n'), { code: 1, stdout: '', stderr: 'linegate: main has failed (code 3).\n' })
  await gateway.post('main/stop')
  t.match(await attach(''), { code: 1, stderr: /main is in state stopped/ })
})

t.test('a lost connection is a failure', async (t) => {
  const relay = await relayTo(t, await serveOne(t, 'echo here; cat'))
  const attach = startCommand(t, relay, ['attach', 'main', '-n', '1'])
  await attach.stdout.first(1)
  relay.cut()
  t.equal(await attach.exited, 1)
  t.match(attach.stderr.items, [/The session ended/])
})

t.test('on a terminal, Ctrl-D leaves', needs('script'), async (t) => {
  const attach = startOnTerminal(
    t,
    await serveOne(t, 'while read -r name; do echo "hi $name"; done'),
    'linegate attach main',
  )
  await attach.stdout.find((line) => line.includes('Attached to main'))
  attach.child.stdin.write('you\n')
  await attach.stdout.find((line) => line === 'hi you')
  attach.child.stdin.write('\x04')
  t.equal(await attach.exited, 0)
})
