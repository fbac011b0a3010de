// The project's promise, end to end: the ledger says what the child has really read.
import t from 'tap'
import { balances, serveArgs, serveOne } from '../support/gateway.js'
import { needs } from '../support/system.js'

const lines = Array.from({ length: 147 }, (_, n) => JSON.stringify({ n, text: 'é😀' }))
const body = `${lines.join('\n')}\n`

t.test('bc answers on a WebSocket what is posted over REST', needs('bc'), async (t) => {
  const gateway = await serveArgs(t, ['--', 'bc', '-l'])
  const socket = await gateway.socket('/')
  t.match(await gateway.post('main/messages', '6*7'), { status: 202, json: { accepted: 1 } })
  t.same(await socket.first(1), ['42'])
})

for (const [path, env] of [
  ['real pipes', {}],
  ['the portable path', { LINEGATE_PORTABLE: '1' }],
]) {
  t.test(`147 lines come back whole from cat on ${path}`, async (t) => {
    const gateway = await serveOne(t, ['cat'], {}, { env })
    const socket = await gateway.socket('main/stream')
    t.same((await gateway.post('main/messages?wait=delivered', body)).json, { accepted: 147, delivered: 147 })
    t.same(await socket.first(147), lines)
    t.equal(await gateway.metric('linegate_messages_sent_total', { direction: 'stdin' }), 147)
    t.equal(await gateway.metric('linegate_messages_delivered_total', { direction: 'stdin' }), 147)
    t.equal(await gateway.metric('linegate_messages_delivered_total', { direction: 'output' }), 147)
    const saysPortable = gateway.log.items.some((line) => line.includes('delivered means written to the pipe'))
    t.equal(saysPortable, 'LINEGATE_PORTABLE' in env)
  })
}

t.test('147 lines to a child that never reads stay pending, in its pipe', async (t) => {
  const gateway = await serveOne(t, ['sleep', '60'])
  await gateway.post('main/messages', body)
  const status = await gateway.until(({ buffers }) => buffers.stdin_pipe > 0)
  t.same(status.ledger.stdin, { sent: 147, delivered: 0, pending: 147, dropped: 0 })
  t.equal(await gateway.metric('linegate_buffered_bytes', { buffer: 'stdin_pipe' }), Buffer.byteLength(body))

  await gateway.post('main/signal', { signal: 'SIGKILL' })
  t.equal((await gateway.until(({ run }) => run === 2)).ledger.stdin.pending, 147, 'they wait for the next run')
  const stopped = (await gateway.post('main/stop')).json
  t.same(stopped.ledger.stdin, { sent: 147, delivered: 0, pending: 0, dropped: 147 })
  t.ok(balances(stopped))
  t.equal(await gateway.metric('linegate_messages_dropped_total', { direction: 'stdin', reason: 'exited' }), 147)
})
