import { once } from 'node:events'
import { createServer } from 'node:http'
import { Client } from 'linegate/client'
import t from 'tap'
import WebSocket from 'ws'
import { command, numbers } from '../support/commands.js'
import { serveOne } from '../support/gateway.js'

const gateway = await serveOne(t, ['cat'])
const other = await serveOne(t, ['cat'])
const sentTo = async (one) => (await one.status()).ledger.stdin.sent
const retryFor = 60_000

/** A proxy that hangs up on a POST that the gateway has answered, whenever `isLost()` says so. */
async function lossyProxy(t, isLost, { hidesKeys = false, alter = (answer) => answer.text } = {}) {
  const proxy = { target: gateway, posts: 0 }
  const server = createServer(async (request, response) => {
    const { method, url } = request
    const key = hidesKeys ? undefined : request.headers['idempotency-key']
    const body = method === 'POST' ? Buffer.concat(await request.toArray()) : undefined
    if (method === 'POST') proxy.posts++
    const target = (method === 'POST' && proxy.beforePost?.()) || proxy.target
    const answer = await target.request(method, url, body, { headers: key && { 'idempotency-key': key } })
    if (method === 'POST' && isLost(proxy)) return response.destroy()
    const isSupported = !hidesKeys && answer.headers.has('idempotency-supported')
    response.writeHead(answer.status, isSupported ? { 'idempotency-supported': 'true' } : {}).end(alter(answer, proxy))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return Object.assign(proxy, { url: `http://127.0.0.1:${server.address().port}` })
}

t.test('linegate send delivers each line once, though every other answer is lost', async (t) => {
  const proxy = await lossyProxy(t, ({ posts }) => posts % 2 === 1)
  const lines = numbers(30_000)
  const result = await command(proxy, ['send', 'main'], { input: lines.join('\n') })
  t.match(result, { code: 0, stderr: /connection was lost/ })
  t.equal(await sentTo(gateway), lines.length)
  t.equal((await gateway.lines(lines.length)).join(), lines.join())
})

t.test('a send and a request get their first answer', async (t) => {
  const client = new Client(await lossyProxy(t, ({ posts }) => posts % 3 !== 0))
  const before = await sentTo(gateway)
  t.equal(await client.request('main', 'a', { retryFor }), 'a\n')
  t.same(await client.send('main', 'b', { retryFor }), { status: 'delivered' })
  t.equal(await sentTo(gateway), before + 2)
})

t.test('nothing is sent again to a gateway that ignores keys, even if it relays a status that has them', async (t) => {
  const proxy = await lossyProxy(t, () => true, { hidesKeys: true })
  t.match(await new Client(proxy).send('main', 'x', { retryFor }), { status: 'unknown', reason: /not sent again/ })
  t.equal(proxy.posts, 1)
})

t.test('nor to one that has been replaced', async (t) => {
  const proxy = await lossyProxy(t, (proxy) => Object.assign(proxy, { target: other }))
  t.match(await new Client(proxy).send('main', 'x', { retryFor }), {
    status: 'unknown',
    reason: /not sent again.*restarted/,
  })
  t.equal(await sentTo(other), 0)
})

t.test('a replacement in the very moment of the retry is owned up to', async (t) => {
  const proxy = await lossyProxy(t, ({ posts }) => posts === 1)
  proxy.beforePost = () => proxy.posts === 2 && Object.assign(proxy, { target: other }).target
  t.match(await new Client(proxy).send('main', 'x', { retryFor }), { status: 'unknown', reason: /arrived twice/ })
})

t.test('a pool is asked again only while newer messages cannot have pushed the key out', async (t) => {
  for (const [keys, newer, status] of [
    [100_000, 60_000, 'unknown'],
    [100_000, 10, 'delivered'],
    [10, 60_000, 'delivered'],
  ]) {
    const alter = ({ text, json }, { posts }) => {
      if (!json?.ledger) return text
      json.ledger.stdin.sent += posts > 0 ? newer : 0
      return JSON.stringify({ ...json, pool: { nodes: [] }, idempotency: { ...json.idempotency, keys } })
    }
    const proxy = await lossyProxy(t, ({ posts }) => posts === 1, { alter })
    t.match(await new Client(proxy).send('main', 'x', { retryFor }), { status })
  }
})

t.test('retries end', async (t) => {
  const client = new Client(await lossyProxy(t, () => true))
  await t.rejects(client.request('main', 'x', { retryFor: 100 }), { code: 'fate_unknown', message: /time allowed/ })
})

t.test("a caller's own key holds over HTTP and a WebSocket", async (t) => {
  const client = new Client(gateway)
  const before = await sentTo(gateway)
  const session = await client.connect('main', { createSocket: (url) => new WebSocket(url) })
  t.teardown(() => session.close())
  for (const _ of [1, 2]) {
    t.equal(await client.request('main', 'a', { idempotencyKey: 'asked' }), 'a\n')
    t.same(await client.send('main', 'b', { idempotencyKey: 'sent' }), { status: 'delivered' })
    t.same(await session.send('c', { idempotencyKey: 'framed', key: 'k' }), { status: 'delivered' })
  }
  await t.rejects(client.send('main', 'd', { idempotencyKey: 'sent' }), { code: 'key_reused' })
  await t.rejects(client.send('main', 'd', { idempotencyKey: 'a\nb' }), { code: 'bad_option' })
  await t.rejects(session.send('d', { key: '' }), { code: 'bad_request' })
  t.equal(await sentTo(gateway), before + 3)
})
