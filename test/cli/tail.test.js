import t from 'tap'
import { command, numbers, startCommand, startOnTerminal } from '../support/commands.js'
import { CLI, serveOne, spawnClean } from '../support/gateway.js'
import { relayTo } from '../support/relay.js'
import { needs } from '../support/system.js'

t.test('prints the last lines, over several pages if need be', async (t) => {
  const gateway = await serveOne(t, ['seq', '30000'])
  await gateway.untilState('exited')
  const last = (count) => `${numbers(30000).slice(-count).join('\n')}\n`
  t.same(await command(gateway, ['tail', 'main']), { code: 0, stdout: last(10), stderr: '' })
  t.equal((await command(gateway, ['tail', 'main', '-n', '25000'])).stdout, last(25000))
  t.equal((await command(gateway, ['tail', 'main', '-n', '0'])).stdout, '')
  const { stdout } = await command(gateway, ['tail', 'main', '-n1', '--json'])
  t.match(stdout.trim().split('\n').map(JSON.parse), [{ text: '30000' }, { state: 'exited' }])
})

t.test('a pipe gets the exact bytes of each stream', async (t) => {
  const gateway = await serveOne(t, String.raw`echo oops >&2; printf 'caf\351\n\033]0;x\007\nlast'`)
  await gateway.untilState('exited')
  const child = spawnClean(process.execPath, [CLI, 'tail', 'main', '--url', gateway.url])
  const printed = await Promise.all(
    [child.stdout, child.stderr].map((stream) => stream.setEncoding('latin1').toArray()),
  )
  t.same(
    printed.map((chunks) => chunks.join('')),
    ['caf\xe9\n\x1b]0;x\x07\nlast', 'oops\n'],
  )
  t.same(await command(gateway, ['tail', 'main', '--streams', 'stderr']), { code: 0, stdout: '', stderr: 'oops\n' })
})

t.test('a terminal gets colours, and no other escapes', needs('script'), async (t) => {
  const gateway = await serveOne(t, String.raw`printf '\033[31mred\033]0;title\007\n'`)
  await gateway.untilState('exited')
  const tail = startOnTerminal(t, gateway, 'linegate tail main')
  await tail.exited
  t.equal(tail.screen, '\x1b[31mred\\x1b]0;title\\x07\x1b[0m\r\n')
})

t.test('-f crosses dropped connections with no line missing or repeated', async (t) => {
  const gateway = await serveOne(t, 'read -r _; seq 200000; cat')
  const relay = await relayTo(t, gateway, () => 1_000_003)
  const tail = startCommand(t, relay, ['tail', 'main', '-f'])
  await gateway.until(({ subscribers }) => subscribers === 1)
  await gateway.post('main/messages', 'go')
  await tail.stdout.find((line) => line === '200000')
  t.equal(tail.stdout.items.join(), numbers(200_000).join())
  t.ok(relay.connections > 20, `${relay.connections} connections`)
  t.match(await tail.stderr.first(2), [/Reconnecting/, /Reconnected/])
})

t.test('-f says so when the gateway has been replaced', async (t) => {
  const [first, second] = await Promise.all([serveOne(t, 'echo one; cat'), serveOne(t, 'echo two; cat')])
  const relay = await relayTo(t, first)
  const tail = startCommand(t, relay, ['tail', 'main', '-f'])
  await tail.stdout.first(1)
  relay.gateway = second
  await first.stop()
  t.same(await tail.stdout.first(2), ['one', 'two'])
  await t.resolves(tail.stderr.find((line) => line.includes('began a new log')))
})

t.test('a slow reader holds the child up, and one that leaves ends the command quietly', async (t) => {
  const gateway = await serveOne(t, ['yes'], { stdout: { stallTimeout: '10m' } })
  const tail = startCommand(t, gateway, ['tail', 'main', '-f'])
  await tail.stdout.first(1)
  tail.child.stdout.pause()
  await gateway.until(({ backpressure }) => backpressure)
  tail.child.stdout.destroy()
  t.equal(await tail.exited, 0)
  t.same(tail.stderr.items, [])
})
