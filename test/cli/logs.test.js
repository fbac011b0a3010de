import t from 'tap'
import { command, numbers, startCommand, startOnTerminal } from '../support/commands.js'
import { serve } from '../support/gateway.js'
import { needs } from '../support/system.js'

const processes = {
  web: { command: ['cat'] },
  worker: { command: 'cat >&2', replicas: 1 },
  many: { command: ['seq', '12000'] },
  odd: { command: String.raw`printf '\033[31mred\rweb | \033[2K\033]0;x\007\n'` },
  raw: { command: String.raw`printf 'a\nb'`, stdout: { framing: 'bytes' } },
  each: { command: ['cat'], mode: 'per-connection' },
}
const gateway = await serve(t, { processes })
for (const name of ['many', 'odd', 'raw']) await gateway.untilState('exited', name)

/** Each line gets a later time than the one before. */
for (const [index, name] of ['worker', 'web', 'web', 'worker', 'web'].entries()) {
  await gateway.post(`${name}/messages`, `line${index}`)
  const events = await gateway.events((all) => all.at(-1)?.text === `line${index}`, name)
  while (Date.now() <= Date.parse(events.at(-1).time)) await gateway.status(name)
}

t.test('lines come in time order, each behind its name', async (t) => {
  t.same(await command(gateway, ['logs', 'web', 'worker', '-n', '2']), {
    code: 0,
    stdout: 'worker.0 | line0\nweb      | line2\nworker.0 | line3\nweb      | line4\n',
    stderr: '',
  })
  const { stdout } = await command(gateway, ['logs', '-n', '11000', '--json'])
  const lines = stdout.trim().split('\n').map(JSON.parse)
  const times = lines.map(({ time }) => time)
  t.ok(times.join() === times.toSorted().join())
  t.same([...new Set(lines.map(({ process }) => process))].sort(), ['many', 'odd', 'raw', 'web', 'worker'])
  const many = lines.filter(({ process, type }) => process === 'many' && type === 'line')
  t.ok(many.map(({ text }) => text).join() === numbers(12000).slice(1000).join())
  t.equal((await command(gateway, ['logs', 'raw'])).stdout, 'raw | a\nraw | b\n')
  t.match(await command(gateway, ['logs', 'web', 'wrker']), {
    code: 1,
    stdout: /^$/,
    stderr: 'The nearest is "worker"',
  })
})

t.test('a terminal gets colours, and a child cannot write over its name', needs('script'), async (t) => {
  const logs = startOnTerminal(t, gateway, 'linegate logs odd; NO_COLOR=1 linegate logs web -n 1')
  await logs.exited
  t.equal(logs.screen, '\x1b[36modd |\x1b[39m \x1b[31mred\\x0dweb | \\x1b[2K\\x1b]0;x\\x07\x1b[0m\r\nweb | line4\r\n')
})

t.test('-f goes on where the last lines end, and outlives a process that is removed', async (t) => {
  const logs = startCommand(t, gateway, ['logs', 'web', 'worker', '-n', '1', '-f'])
  await logs.stdout.find((line) => line.endsWith('line4'))
  await gateway.post('worker/messages', numbers(12000).join('\n'))
  await logs.stdout.find((line) => line.endsWith(' 12000'))
  gateway.writeConfig({ processes: { web: processes.web } })
  await gateway.post('/v1/reload')
  await logs.stderr.find((line) => line.includes('worker: There is no process'))
  await gateway.post('web/messages', 'still here')
  await logs.stdout.find((line) => line.endsWith('still here'))
  const texts = logs.stdout.items.map((line) => line.split(' | ')[1])
  t.ok(texts.join() === ['line3', 'line4', ...numbers(12000), 'still here'].join())
})
