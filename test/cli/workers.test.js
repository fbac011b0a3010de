import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { command, pickyWorker, startCommand, startOnTerminal } from '../support/commands.js'
import { runCli, serve, tempFolder } from '../support/gateway.js'
import { needs } from '../support/system.js'

const cure = join(tempFolder(t), 'cure')
const gateway = await serve(t, {
  processes: {
    picky: pickyWorker(cure),
    mortal: { command: 'read -r _; echo; exit 3', ack: true, replicas: 2, restart: 'never' },
    pool: { ...pickyWorker(cure), replicas: 2 },
    uneven: { command: 'while read -r job; do [ $job = slow ] && sleep 600; echo; done', ack: true, replicas: 2 },
  },
})
const run = (...args) => command(gateway, args)

t.test('dead letters are listed, retried and cleared', async (t) => {
  const sent = await run('send', 'picky', 'good\nbad\x1b[2J\nbad 2\nbad 3', '--key', 'k')
  t.match(sent, { code: 1, stderr: /"linegate dead-letters picky" lists/ })
  await gateway.until(({ deadLetters }) => deadLetters === 3, 'picky')
  const rows = (await run('dead-letters', 'picky')).stdout.split('\n')
  t.match(rows, [/^ID +TIME +REASON +ATTEMPTS +KEY +TEXT$/, /^ 1 .* attempts +2 +k +bad\\x1b\[2J$/])
  const ps = (await run('ps')).stdout
  t.match(ps, /REPLICAS .* UNANSWERED +REDELIVERED +DEAD LETTERS/)
  t.match(ps, /^picky .* stdin +4 +1 +0 +3 +0 +3 +3 +code 3$/m)
  t.match(ps, /^pool +running +- +2\/2 /m)

  writeFileSync(cure, '')
  t.equal((await run('dead-letters', 'picky', '--retry', '--id', '2')).stdout, 'Sent 1 dead letter again.\n')
  t.same(await gateway.lines(2, 'picky'), [' good', ' bad 2'])
  t.equal((await run('dead-letters', 'picky', '--clear', '--json')).stdout, '{"cleared":2}\n')
  t.match(await run('dead-letters', 'picky'), { code: 0, stdout: /^$/, stderr: /no dead letters/ })
})

t.test('scale sets the number of replicas, and tail names them on a terminal', async (t) => {
  t.equal((await run('scale', 'pool', '1')).stdout, 'pool: 1 replica, 1 running\n')
  t.equal((await run('ask', 'pool', 'job', '--key', 'k')).stdout, '0 job\n')
  t.equal((await run('tail', 'pool')).stdout, '0 job\n')
  await t.test('on a terminal', needs('script'), async (t) => {
    const tail = startOnTerminal(t, gateway, 'linegate tail pool')
    await tail.exited
    t.equal(tail.screen, '[0] 0 job\r\n')
  })
})

t.test("among replicas, send does not take another sender's answers for its own", async (t) => {
  const send = startCommand(t, gateway, ['send', 'uneven', 'slow', '--timeout', '4s'])
  await gateway.until(({ unanswered }) => unanswered === 1, 'uneven')
  t.same(await send.stderr.first(1), ['linegate: Waiting for uneven to answer.'])
  await gateway.post('uneven/messages?wait=delivered', 'quick\nquick')
  t.equal(await send.exited, 1)
  t.match(send.stderr.items[1], /not finished answering 1 message; the unanswered stay pending/)
})

t.test('attach ends with the last replica, not the first', async (t) => {
  const attach = startCommand(t, gateway, ['attach', 'mortal'])
  attach.child.stdin.write('a\n')
  await gateway.until(({ instances }) => instances === 1, 'mortal')
  attach.child.stdin.write('b\n')
  t.equal(await attach.exited, 1)
  t.equal(attach.stdout.items.length, 2)
  t.match(attach.stderr.items, [/mortal has failed/])
})

t.test('bad use says what is wrong', async (t) => {
  for (const [args, code, stderr] of [
    [['scale', 'pool', 'many'], 2, /N takes a whole number/],
    [['scale', 'pool', '257'], 1, /0 to 256 replicas/],
    [['dead-letters', 'picky', '--retry', '--clear'], 2, /not both/],
    [['send', 'pool', 'x', '--close'], 1, /has replicas. Nothing was sent/],
    [['ask', 'pool', 'x', '--key', 'k'.repeat(300)], 1, /key/],
  ]) {
    t.match(await run(...args), { code, stderr }, args[0])
  }
  const paced = await runCli(['serve', '--port', '0', '--pace', '--', 'cat'], { env: { LINEGATE_PORTABLE: '1' } })
  t.match(paced, { code: 2, stderr: /^linegate: --pace: must see/ })
})
