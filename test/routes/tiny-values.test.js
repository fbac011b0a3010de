// Millions of tiny values, by every way in. The heap is too small for an object, or even a slot, for each.
import t from 'tap'
import { balances, serve } from '../support/gateway.js'

const COUNT = 5_000_000
const LINES = '{}\n'.repeat(COUNT)
const NDJSON = { headers: { 'content-type': 'application/x-ndjson' } }
const sink = { command: ['sh', '-c', 'cat >/dev/null'] }
const printsArray = `process.stdin.once('data', () => console.log('[' + '{},'.repeat(${COUNT}) + '{"id":1,"result":2}]'))`
const processes = {
  sink,
  routed: { ...sink, protocol: 'routed' },
  rpc: { command: [process.execPath, '-e', printsArray], protocol: 'jsonrpc', log: 'none' },
}
const gateway = await serve(t, { processes }, { nodeArgs: ['--max-old-space-size=64'] })

t.test('a process takes them as NDJSON, as text and in a frame', async (t) => {
  t.match((await gateway.post('sink/messages?wait=delivered', LINES, NDJSON)).json, { delivered: COUNT })
  t.match((await gateway.post('sink/messages?wait=delivered', '1\r\n'.repeat(COUNT))).json, { delivered: COUNT })
  const socket = await gateway.socket('sink/stream')
  socket.send(LINES)
  t.ok(balances(await gateway.until(({ ledger }) => ledger.stdin.delivered === 3 * COUNT, 'sink')))
  socket.ws.close()
})

t.test('an address takes those whose envelopes fit its queue', async (t) => {
  for (const address of ['routed', 'nobody', '*']) {
    const { json } = await gateway.post(`/v1/addresses/${address}/messages`, LINES, NDJSON)
    t.match(json, { statusCode: 413, message: /in their envelopes/ }, address)
  }
  const fitting = await gateway.post('/v1/addresses/routed/messages?wait=delivered', '{}\n'.repeat(700_000), NDJSON)
  t.match(fitting.json, { delivered: 700_000 })
})

t.test('an address socket refuses the frame, as one dead letter', async (t) => {
  const socket = await gateway.socket('/v1/addresses/client/socket')
  socket.send(LINES)
  t.match(await socket.closed, { code: 1009, reason: /at most 100000 lines/ })
  const { deadLetters } = (await gateway.get('/v1/dead-letters')).json
  t.same(
    deadLetters.map(({ reason }) => reason),
    ['malformed'],
  )
})

t.test("a JSON-RPC batch is refused, and a response is found in the child's array", async (t) => {
  t.equal((await gateway.post('rpc/requests', `[${'{},'.repeat(COUNT)}{}]`)).status, 400)
  t.equal((await gateway.post('rpc/requests', `[${'{"method":""},'.repeat(1_000_000)}{}]`)).status, 413)
  t.same((await gateway.post('rpc/requests', { id: 'a', method: 'm' })).json, { id: 'a', result: 2 })
})

t.test('an object may have as many members as fit', async (t) => {
  const members = Array.from({ length: 1_500_000 }, (_, n) => `"${n.toString(36)}":0`)
  t.match((await gateway.post('/v1/addresses/routed/messages', `{${members}}`)).json, { accepted: 1 })
})
