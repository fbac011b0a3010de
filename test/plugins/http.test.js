import { gzipSync } from 'node:zlib'
import t from 'tap'
import { serve } from '../support/gateway.js'
import { rawConnection, rawRequest } from '../support/raw-http.js'
import { eventOf } from '../support/wait.js'

const gateway = await serve(
  t,
  {
    server: { maxMessage: '1KiB' },
    routing: { hold: '20ms' },
    auth: {
      tokens: [
        { token: 'everything-0123456789', scopes: ['read', 'write'] },
        { token: 'only-main-0123456789', scopes: ['read', 'write'], processes: ['main'] },
      ],
    },
    processes: {
      main: { command: ['cat'] },
      plain: { command: ['cat'] },
      own: { command: ['cat'], mode: 'per-connection' },
      prices: { command: ['sleep', '600'], protocol: 'routed' },
    },
  },
  { token: 'everything-0123456789' },
)
const MESSAGES = '/v1/processes/main/messages'
const post = (headers, body = 'x') =>
  rawRequest(gateway.url, MESSAGES, { method: 'POST', headers: { ...gateway.headers, ...headers }, body })
const head = (lines, authorization = gateway.headers.authorization) =>
  `POST ${MESSAGES} HTTP/1.1\r\nHost: localhost\r\nAuthorization: ${authorization}\r\n${lines.join('\r\n')}\r\n\r\n`

t.test('codings and media types are lists and names in any case', async (t) => {
  const refused = { status: 415, headers: { 'accept-encoding': 'identity' } }
  t.match(await post({ 'content-encoding': 'identity, GZip' }, gzipSync('x')), refused)
  t.equal((await post({ 'content-type': 'Multipart/Form-Data; boundary=a' })).status, 415)
  t.match((await post({ 'transfer-encoding': 'gzip, chunked' })).json, { statusCode: 501, code: 'not_implemented' })
  t.equal((await gateway.status()).ledger.stdin.sent, 0)
  for (const coding of ['Identity', 'identity, IDENTITY', ''])
    t.equal((await post({ 'content-encoding': coding })).status, 202)
  t.equal((await post({ 'transfer-encoding': 'Chunked' })).status, 202)
})

t.test('100 Continue comes only for a body that will be read', async (t) => {
  const expect = 'Expect: 100-continue'
  for (const [status, request] of [
    [413, head([expect, 'Content-Length: 1025'])],
    [415, head([expect, 'Content-Length: 1', 'Content-Encoding: gzip'])],
    [401, head([expect, 'Content-Length: 1'], 'Bearer wrong')],
  ]) {
    t.match(await (await rawConnection(gateway.url, request)).answer, new RegExp(`^HTTP/1.1 ${status} `))
  }
  const { socket, answer } = await rawConnection(gateway.url, head([expect, 'Content-Length: 1', 'Connection: close']))
  await eventOf(socket, 'data')
  socket.write('x')
  t.match(await answer, /^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 202 /)
})

t.test('HEAD on a stream answers as GET would', async (t) => {
  const ask = (accept) => gateway.request('HEAD', 'main/stream', undefined, { headers: { accept } })
  const { status, headers } = await ask('text/event-stream')
  t.same([status, headers.get('content-type'), headers.get('content-length')], [200, 'text/event-stream', null])
  t.match((await ask('text/event-stream;q=0, */*')).headers.get('content-type'), 'text/plain')
  t.equal((await gateway.request('HEAD', 'own/stream')).status, (await gateway.get('own/stream')).status)
})

t.test('a near miss of a parameter is served, and logged once', async (t) => {
  const own = await gateway.socket('own/stream?tails=1')
  own.ws.close()
  for (const query of ['_=1', 'utm_source=a', 'wait=delivered', 'wiat=delivered', 'wiat=delivered']) {
    t.ok((await gateway.post(`main/messages?${query}`, 'x')).status < 300, query)
  }
  t.equal((await gateway.post('plain/requests?line=3', 'x')).text, 'x\n')
  await gateway.log.find((line) => line.includes('/requests; the nearest'))
  t.same(
    gateway.log.items.map((line) => JSON.parse(line).msg).filter((text) => text.startsWith('ignored the parameter')),
    [
      'ignored the parameter "wiat" of POST /v1/processes/:name/messages; the nearest is "wait"',
      'ignored the parameter "line" of POST /v1/processes/:name/requests; the nearest is "lines"',
    ],
  )
})

t.test("an address with no owner is explained, within the token's reach", async (t) => {
  const send = async (path, headers) =>
    (await gateway.post(`/v1/addresses/${path}`, { type: 'a' }, { headers })).json.message
  for (const route of ['messages?wait=delivered', 'requests', 'requests?timeout=1ms']) {
    t.match(await send(`plain/${route}`), 'the process "plain" is not routed', route)
    t.match(await send(`price/${route}`), 'the nearest is "prices"', route)
    t.notMatch(await send(`warehouse/${route}`), 'nearest', route)
    const narrow = { authorization: 'Bearer only-main-0123456789' }
    for (const address of ['plain', 'price']) t.notMatch(await send(`${address}/${route}`, narrow), /routed|prices/)
  }
})
