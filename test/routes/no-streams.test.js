import t from 'tap'
import { serveOne } from '../support/gateway.js'

t.test('with streams=none a socket gets its receipts, and no line falls due to it', async (t) => {
  const gateway = await serveOne(t, ['cat'])
  const socket = await gateway.socket('main/stream?format=json&streams=none')
  socket.send(JSON.stringify({ type: 'send', id: 1, text: 'hello' }))
  const { ledger } = await gateway.until(({ read }) => read.stdout.lines === 1)
  t.match(await socket.first(2), [{ type: 'hello' }, { type: 'ack', id: 1, status: 'delivered' }])
  t.match(ledger, { stdin: { delivered: 1 }, output: { sent: 0 } })
})
