// What waits on the way to another gateway: for how long, and who else it may hold up.
import t from 'tap'
import { needsNats, numbers, startCable, startGateway, startGateways, startNats, untilReady } from '../support/nats.js'
import { gate, openGate } from '../support/runs.js'
import { eventually } from '../support/wait.js'
import { puppet } from './puppet.js'

t.test('a child that never reads holds up nothing else on its gateway', needsNats(), async (t) => {
  const deaf = { command: ['sleep', '600'], stop: { timeout: '50ms' } }
  const { a, b } = await startGateways(t, await startNats(t), { a: { deaf, echo: { command: ['cat'] } }, b: {} })
  const socket = await b.socket('deaf/stream?format=json')
  for (let id = 1; id <= 100_500; id++) socket.send({ type: 'send', id, text: 'x' })
  await a.until(({ ledger }) => ledger.stdin.pending >= 99_990, 'deaf')
  t.equal((await b.post('echo/requests', 'through')).text, 'through\n')
  t.match(socket.items, { length: 1 }, 'no frame is refused')
  t.match((await b.post('deaf/stop')).json, { state: 'stopped' })
})

t.test('nor does one that is sent more envelopes than may be on their way', needsNats(), async (t) => {
  const deaf = { command: `${gate('awake')}; exec wc -l`, protocol: 'routed' }
  const layout = { a: { deaf, bob: puppet() }, b: {} }
  const { a, b } = await startGateways(t, await startNats(t), layout, { routing: { hold: '2s' } })
  await eventually(async () => (await b.get('/v1/addresses')).json.addresses.length === 2)
  const ann = await b.socket('/v1/addresses/ann/socket')
  for (let id = 1; id <= 100_500; id++) ann.send({ dest: 'deaf', body: { msg_id: id } })
  t.same(
    (await ann.first(500)).map(({ body }) => `${body.in_reply_to} ${body.reason}`),
    numbers(100_001, 100_500).map((id) => `${id} queue_full`),
  )
  await a.until(({ ledger }) => ledger.stdin.pending === 100_000, 'deaf')
  t.match((await b.post('/v1/addresses/bob/requests', { type: 'echo' })).json, { type: 'echo_ok' })
  openGate(a, 'awake')
  await a.post('deaf/stdin/close')
  t.same(await a.lines(1, 'deaf'), ['100000'])
})

t.test('a timeout holds while NATS is down', needsNats(), async (t) => {
  const nats = await startNats(t)
  const layout = { a: { deaf: { command: ['sleep', '600'], protocol: 'jsonrpc' }, ann: puppet() }, b: {} }
  const { a, b } = await startGateways(t, nats, layout, { routing: { hold: '1h' } })
  const answers = [
    b.post('deaf/requests?timeout=3s', { jsonrpc: '2.0', id: 1, method: 'ping' }),
    b.post('/v1/addresses/ann/requests?timeout=3s', { type: 'unanswered' }),
    b.post('deaf/messages?wait=delivered&timeout=3s', '{}'),
  ]
  await a.until(({ ledger }) => ledger.stdin.sent === 2, 'deaf')
  await a.until(({ ledger }) => ledger.stdin.sent === 1, 'ann')
  await nats.kill()
  const message = /may or may not have arrived/
  t.match(
    (await Promise.all(answers)).map(({ json }) => json),
    [
      { statusCode: 504, code: 'timeout', message },
      { statusCode: 504, code: 'timeout', message },
      { statusCode: 503, code: 'unreachable', message },
    ],
  )
})

t.test('the time that it takes to connect again does not count against the hold', needsNats(), async (t) => {
  const nats = await startNats(t)
  const cable = await startCable(t, nats)
  const a = await startGateway(t, cable, 'a', {}, { routing: { hold: '1ms' } })
  const b = await startGateway(t, nats, 'b')
  const [ann, bob] = await Promise.all([a.socket('/v1/addresses/ann/socket'), b.socket('/v1/addresses/bob/socket')])
  await eventually(async () => (await a.post('/v1/addresses/bob/messages', {})).status === 202)
  cable.cut()
  await untilReady(a, 503)
  ann.send({ dest: 'bob', body: { msg_id: 1 } })
  cable.mend()
  t.match(await Promise.any([bob.find(({ src }) => src === 'ann'), ann.find(Boolean)]), { body: { msg_id: 1 } })
})
