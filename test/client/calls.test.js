import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import * as exported from 'linegate/client'
import t from 'tap'
import WebSocket, { WebSocketServer } from 'ws'
import { serve, serveOne } from '../support/gateway.js'
import { relayTo } from '../support/relay.js'

const { Client } = exported

t.test('the package exports two values', async (t) => {
  t.same(Object.keys(exported), ['Client', 'LinegateError'])
})

t.test('lists, controls, sends and asks', async (t) => {
  const gateway = await serveOne(t, ['cat'])
  const client = new Client(gateway)
  t.match(await client.processes(), [{ name: 'main' }])
  t.equal(await client.request('main', 'a\nb', { lines: 2 }), 'a\nb\n')
  t.equal(await client.request('main', { n: 1 }), '{"n":1}\n')
  t.same(await client.send('main', 'c'), { status: 'delivered' })
  t.same(await client.send('main', 'd', { timeout: 0 }), { status: 'pending' })
  await gateway.lines(5)
  t.match((await client.output('main', { tail: 2 })).events, [{ text: 'c' }, { text: 'd' }])

  t.match(await client.stop('main'), { state: 'stopped' })
  await t.rejects(client.send('main', 'x'), { code: 'not_running', statusCode: 409 })
  t.match(await client.start('main'), { state: 'running', run: 2 })
  t.match(await client.restart('main'), { state: 'running', run: 3 })
  await t.rejects(client.process('../../healthz'), { code: 'unknown_process' })
  await t.rejects(client.stop('..'), { code: 'bad_option' })
})

t.test('a receipt says pending or dropped when that is so', async (t) => {
  const gateway = await serveOne(t, ['sleep', '600'], { restart: 'never', stdin: { queue: '8KiB' } })
  const client = new Client(gateway)
  t.same(await client.send('main', 'x'.repeat(5000), { timeout: 1 }), { status: 'pending' })
  await t.rejects(client.send('main', 'x'.repeat(5000)), { code: 'queue_full', retryAfter: Number })
  const receipt = client.send('main', 'b')
  const { pid } = await gateway.until(({ ledger }) => ledger.stdin.pending === 2)
  process.kill(pid, 'SIGKILL')
  t.match(await receipt, { status: 'dropped', reason: /exited/ })
})

t.test('a message whose answer is lost is unknown, and is not sent again', async (t) => {
  const gateway = await serveOne(t, ['cat'])
  const client = new Client(await relayTo(t, gateway, () => 0))
  t.match(await client.send('main', 'once'), { status: 'unknown', reason: /not sent again/ })
  await t.rejects(client.request('main', 'twice'), { code: 'fate_unknown' })
  t.equal((await gateway.status()).ledger.stdin.sent, 2)

  await gateway.stop()
  await t.rejects(new Client(gateway).send('main', 'never'), { code: 'no_connection', message: /ECONNREFUSED/ })
})

t.test("a cluster's refusal is thrown only if it says that nothing was sent", async (t) => {
  // Refuses each message, in that message's own words.
  const server = createServer(async (request, response) =>
    response.writeHead(503).end(JSON.stringify({ code: 'unreachable', message: await text(request) })),
  )
  new WebSocketServer({ server }).on('connection', (socket) => {
    socket.send('{"type":"hello"}')
    socket.on('message', (frame) => {
      const { id, text: message } = JSON.parse(frame)
      socket.send(JSON.stringify({ type: 'error', id, code: 'unreachable', message }))
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const client = new Client({ url: `http://127.0.0.1:${server.address().port}` })
  const session = await client.connect('main', { createSocket: (url) => new WebSocket(url) })
  t.teardown(() => {
    session.close()
    server.close()
  })
  for (const send of [(message) => client.send('main', message), (message) => session.send(message)]) {
    await t.rejects(send('Not sent: NATS is down.'), { code: 'unreachable' })
    for (const reason of ['It may have been stored: NATS is silent.', 'It may or may not have arrived.']) {
      t.same(await send(reason), { status: 'unknown', reason })
    }
  }
})

t.test('asks an address, and reads addresses and dead letters', async (t) => {
  const answer = `echo '{oops'; read -r _; echo '{"dest":"gateway","body":{"in_reply_to":1,"n":2}}'; cat`
  const client = new Client(await serve(t, { processes: { main: { command: answer, protocol: 'routed' } } }))
  t.same(JSON.parse(await client.requestAddress('main', { type: 'get' })), { in_reply_to: 1, n: 2 })
  t.same(await client.addresses(), [{ address: 'main', owner: 'main' }])
  t.match(await client.deadLetters(), [{ reason: 'malformed', text: '{oops' }])
})

t.test('a wrong address or token gets an error in words', async (t) => {
  for (const url of ['localhost:8080', 'ws://x', 'http://user:secret@x']) {
    t.throws(() => new Client({ url }), { code: 'bad_option' })
  }
  t.throws(() => new Client({ url: 'http://x', token: 'a\nb' }), { code: 'bad_option' })

  const website = createServer((request, response) =>
    response.writeHead(request.method === 'GET' ? 200 : 502).end('<p>'),
  )
  await once(website.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => website.close())
  const client = new Client({ url: `http://127.0.0.1:${website.address().port}` })
  await t.rejects(client.processes(), { code: 'bad_response' })
  await t.rejects(client.subscribe('main').next(), { code: 'bad_response' })
  t.match(await client.send('main', 'x'), { status: 'unknown' }, "a proxy's 502 proves nothing")
})
