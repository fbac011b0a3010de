import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT, runProgram, serveArgs } from '../support/gateway.js'
import { needs } from '../support/system.js'

const serveExample = (t, folder) => serveArgs(t, ['--config', join(ROOT, 'examples', folder, 'linegate.yaml')])

t.test('the pool answers, and sets aside only the job that crashes it', needs('python3'), async (t) => {
  const gateway = await serveExample(t, 'pool')
  t.equal((await gateway.post('divisors/requests', '147')).text, '147: 1 3 7 21 49 147\n')
  await gateway.post('divisors/messages', '6\nseven\n8\n')
  const { ledger, replicas } = await gateway.until(({ ledger }) => ledger.stdin.pending === 0, 'divisors')
  t.same(ledger.stdin, { sent: 4, delivered: 3, pending: 0, dropped: 1 })
  t.equal(replicas.length, 4)
  t.match((await gateway.get('divisors/dead-letters')).json.deadLetters, [{ text: 'seven', attempts: 3 }])
})

t.test('of 147 messages a faulty reader handles 6, and all with either remedy', needs('python3'), async (t) => {
  const gateway = await serveExample(t, 'read-ahead')
  const env = { LINEGATE_URL: gateway.url }
  const stdout = `plain: written 147, handled 6, torn 5
paced: written 147, handled 147, torn 0
acked: written 147, handled 147, torn 0
`
  const send = () => runProgram(process.execPath, [join(ROOT, 'examples/read-ahead/send.js')], { env })
  t.same(await send(), { code: 0, stdout, stderr: '' })
  t.same(await send(), { code: 0, stdout, stderr: '' }, 'and again')
  t.ok(readFileSync(join(ROOT, 'docs/workers.md'), 'utf8').includes(stdout), 'as the manual shows')
})
