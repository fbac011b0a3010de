import t from 'tap'
import { attachGateway, CLI, serve, serveOne, spawnClean } from '../support/gateway.js'
import { UNHURRIED } from '../support/runs.js'
import { needs } from '../support/system.js'

const FORGERY = '\x1b[2J"}\r{"level":"fatal"\x9b\x7f'

t.test("the log is JSON, with a child's stderr as text and no line per message", async (t) => {
  const gateway = await serveOne(t, ['sh', '-c', 'cat; printf "%s\\n" "$0" >&2', FORGERY], UNHURRIED)
  await gateway.log.find((line) => line.includes('ledger:'))
  await gateway.untilState('running')
  for (let count = 0; count < 50; count++) await gateway.post('main/requests', 'hello')
  await gateway.stop()
  const entries = gateway.log.items.map((line) => JSON.parse(line))
  t.ok(entries.length < 20)
  t.notMatch(gateway.log.items.join(''), /\p{Cc}/u)
  t.ok(entries.every(({ level, time }) => level === 'info' && Date.parse(time) > 0))
  t.same(
    entries.filter(({ stream }) => stream).map(({ process, msg }) => [process, msg]),
    [['main', FORGERY]],
  )
})

t.test("on a terminal it is readable, and a child's escapes are shown and not obeyed", needs('script'), async (t) => {
  const env = { NODE: process.execPath, CLI, FORGERY, NO_COLOR: '1', SHELL: '/bin/sh' }
  const command = `exec "$NODE" "$CLI" serve --port 0 --essential -- sh -c 'printf "%s\\n" "$FORGERY" >&2'`
  const gateway = await attachGateway(t, spawnClean('script', ['-qec', command, '/dev/null'], { env }))
  t.equal(await gateway.exited, 0)
  const lines = gateway.log.items.filter(Boolean)
  t.same(
    lines.filter((line) => !/^\d\d:\d\d:\d\d info {2}\P{Cc}+$/u.test(line)),
    [],
  )
  t.match(lines.join('\n'), 'main stderr: \\x1b[2J"}\\x0d{')
})

t.test('a reader that is stuck, or gone, does not stop the gateway', async (t) => {
  const noisy = { command: `read go; yes ${'x'.repeat(2000)} | head -n 100 >&2; echo done; cat` }
  const names = Array.from({ length: 10 }, (_, index) => `noisy${index}`)
  const gateway = await serve(t, { processes: Object.fromEntries(names.map((name) => [name, noisy])) })
  gateway.child.stdout.pause()
  for (const name of names) {
    t.equal((await gateway.post(`${name}/requests`, 'go')).text, 'done\n')
    await gateway.until(({ read }) => read.stderr.lines === 100, name)
  }
  gateway.child.stdout.resume()
  await gateway.log.find((line) => /\d+ lines left out of this log, because nothing was reading it/.test(line))

  gateway.child.stdout.destroy()
  for (let round = 0; round < 2; round++) t.equal((await gateway.post('/v1/reload')).status, 200)
  t.equal(await gateway.stop(), 0)
  t.match(gateway.stderr, /^linegate: the log can no longer be written \(.*\)\n$/)
})
