// A key is kept by the owner, so a retry through any gateway is a repeat.
import t from 'tap'
import { COUNTER, postOnce, ROUTED_COUNTER } from '../support/keys.js'
import { needsNats, startGateways, startNats } from '../support/nats.js'
import { eventually } from '../support/wait.js'

t.test('a retry through another gateway', needsNats(), async (t) => {
  const own = {
    echo: { command: ['cat'] },
    counter: { command: COUNTER },
    crash: { command: 'read line; exit 3', restart: 'never' },
    node: ROUTED_COUNTER,
  }
  const { a, b } = await startGateways(t, await startNats(t), { a: own, b: {} })
  await eventually(async () => (await b.get('/v1/addresses')).json.addresses.length > 0)

  for (const [index, gateway] of [b, a, b].entries()) {
    const replayed = index > 0
    const post = (path, body, key = 'k') => postOnce(gateway, path, body, key)
    t.match(await post('echo/messages?wait=delivered', 'x'), { status: 200, replayed })
    t.match(await post('counter/requests', 'x'), { text: '1 x', replayed })
    t.match(await post('crash/requests', 'x'), { json: { code: 'process_exited' }, replayed })
    t.match(await post('/v1/addresses/node/messages', {}, 'm'), { json: { accepted: 1 }, replayed })
    t.match(await post('/v1/addresses/node/requests', {}), { json: { count: 2 }, replayed })
    const socket = await gateway.socket('echo/stream?format=json')
    socket.send({ type: 'send', id: 1, text: 'w', idempotencyKey: 'w' })
    t.same(await socket.find(({ id }) => id === 1), {
      type: 'ack',
      id: 1,
      status: 'delivered',
      ...(replayed && { replayed }),
    })
    socket.ws.close()
  }
  t.equal((await b.status('echo')).ledger.stdin.sent, 2)
  t.match(await postOnce(b, 'echo/messages', 'other', 'k'), { status: 422 })
  t.match(await postOnce(b, '/v1/addresses/*/messages', {}, 'k'), { status: 400 })
  t.match(await postOnce(b, '/v1/addresses/nobody/messages', {}, 'k'), { json: { code: 'unknown_address' } })
})
