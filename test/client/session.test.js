import { Client } from 'linegate/client'
import t from 'tap'
import WebSocket from 'ws'
import { serve, serveOne } from '../support/gateway.js'
import { relayTo } from '../support/relay.js'
import { Inbox } from '../support/socket.js'

const createSocket = (url) => new WebSocket(url)

t.test('a session has a child of its own, and carries exact bytes', async (t) => {
  const gateway = await serveOne(t, ['cat'], { mode: 'per-connection', stdout: { framing: 'bytes' } })
  const events = new Inbox()
  const session = await new Client(gateway).connect('main', { createSocket, onEvent: (event) => events.add(event) })
  t.same(await session.send(Uint8Array.of(0, 255, 10)), { status: 'delivered' })
  t.match(await events.find(({ type }) => type === 'line'), { base64: 'AP8K' })
  session.close()
  t.match(await session.closed, { code: 1000 })
  await t.rejects(session.send('late'), { code: 'no_connection' })
  await gateway.until(({ instances }) => instances === 0)
})

t.test('receipts become unknown with the connection, and dropped with the child', async (t) => {
  const gateway = await serveOne(t, ['sleep', '600'], { restart: 'never' })
  const relay = await relayTo(t, gateway)
  const receipts = []
  for (const route of [relay, gateway])
    receipts.push((await new Client(route).connect('main', { createSocket })).send('x'))
  const { pid } = await gateway.until(({ ledger }) => ledger.stdin.pending === 2)
  relay.cut()
  process.kill(pid, 'SIGKILL')
  t.match(await Promise.all(receipts), [{ status: 'unknown' }, { status: 'dropped', reason: 'exited' }])
})

t.test('refusals keep their codes', async (t) => {
  const token = 'a+b&c'
  const { url } = await serve(t, {
    auth: { tokens: [{ token, scopes: ['read'] }] },
    processes: { main: { command: ['cat'] }, each: { command: ['cat'], mode: 'per-connection' } },
  })
  const viewer = new Client({ url, token })
  await t.rejects(new Client({ url }).connect('main', { createSocket }), { code: 'unauthorized' })
  await t.rejects(viewer.connect('each', { createSocket }), { code: 'no_session', message: /403/ })
  await t.rejects(viewer.connect('mian', { createSocket }), { code: 'unknown_process' })
  await t.rejects((await viewer.connect('main', { createSocket })).send('x'), { code: 'forbidden' })
})
