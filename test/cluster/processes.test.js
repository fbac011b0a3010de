// Any gateway answers for any shared process.
import t from 'tap'
import { balances, textsOf } from '../support/gateway.js'
import { ledgerOf, needsNats, numbers, startGateway, startGateways, startNats } from '../support/nats.js'
import { UNHURRIED } from '../support/runs.js'
import { eventually } from '../support/wait.js'

t.test('three gateways act as one', needsNats(), async (t) => {
  const nats = await startNats(t)
  const { a, b, c } = await startGateways(t, nats, {
    a: {
      echo: { command: ['cat'] },
      'odd..name_.': { command: ['cat'] },
      deaf: { command: ['sleep', '600'], stop: { grace: '10ms', timeout: '50ms' }, stdin: { queue: '64KiB' } },
      lazy: { command: 'echo awake; exit 3', start: 'demand', restart: 'never' },
      bytes: { command: ['cat'], stdout: { framing: 'bytes' } },
      narrow: { command: ['cat'], stdin: { queue: '4KiB' } },
    },
    b: { each: { command: ['cat'], mode: 'per-connection' } },
    c: {},
  })

  await t.test('each lists every process, with its node', async (t) => {
    for (const gateway of [a, b, c]) {
      const { processes } = (await gateway.get('/v1/processes')).json
      t.same(
        processes.map(({ name, node }) => `${name}@${node}`),
        ['bytes@a', 'deaf@a', 'each@b', 'echo@a', 'lazy@a', 'narrow@a', 'odd..name_.@a'],
      )
    }
    t.match((await c.get('ecko')).json, { code: 'unknown_process', message: /nearest is "echo"/ })
    t.equal(await c.metric('linegate_cluster_gateways'), 3)
  })

  await t.test('what is sent through one is seen on the others, and counted once', async (t) => {
    const sockets = await Promise.all([a, c, c].map((gateway) => gateway.socket('echo/stream')))
    const sent = await b.post('echo/messages?wait=delivered', numbers(1, 147).join('\n'))
    t.same(sent.json, { accepted: 147, delivered: 147 })
    for (const socket of sockets) t.same(await socket.first(147), numbers(1, 147))
    const all = { sent: 441, delivered: 441, pending: 0, dropped: 0 }
    const status = await b.until(({ ledger }) => ledger.output.delivered === 441, 'echo')
    t.match(status, { subscribers: 3, ledger: { output: all, stdin: { sent: 147, delivered: 147 } } })
    t.same(await ledgerOf([a, b, c], { process: 'echo', direction: 'output' }), all)
    t.equal(await c.metric('linegate_messages_sent_total', { process: 'echo', direction: 'output' }), 294)
    t.same(await b.lines(147, 'echo'), numbers(1, 147))
    for (const socket of sockets) socket.ws.close()
    await a.until(({ subscribers }) => subscribers === 0, 'echo')
  })

  await t.test('requests, raw input and the writer', async (t) => {
    const name = 'odd..name_.'
    t.equal((await c.post(`${name}/requests`, 'é😀')).text, 'é😀\n')
    t.same((await c.request('PATCH', `${name}/stdin`, { flush: 'block' })).json, { flush: 'block' })
    t.same((await c.post(`${name}/stdin`, 'held\n')).json, { buffered: 5 })
    const poll = b.get(`${name}/output?tail=0&wait=30s`)
    t.same((await c.post(`${name}/stdin/flush`)).json, { flushed: 5 })
    t.same(await b.lines(2, name), ['é😀', 'held'])
    t.equal((await c.post(`${name}/stdin/close`)).status, 200)
    t.equal((await poll).status, 200)
    await b.untilState('exited', name)
    t.match((await c.post(`${name}/messages`, 'late')).json, { statusCode: 409, code: 'not_running' })
    t.match((await c.post(`${name}/start`)).json, { state: 'running', run: 2, node: 'a' })
  })

  await t.test('delivered means that the child has read it', async (t) => {
    t.match((await b.post('deaf/messages?wait=delivered&timeout=50ms', 'one')).json, { code: 'timeout' })
    t.match((await b.post('deaf/messages', 'x'.repeat(70_000))).json, { statusCode: 413 })
    const socket = await b.socket('deaf/stream?format=json')
    socket.send({ type: 'send', id: 'unread', text: 'two' })
    t.same((await c.until(({ ledger }) => ledger.stdin.sent === 2, 'deaf')).ledger.stdin.pending, 2)
    const stopped = (await c.post('deaf/stop')).json
    t.match(stopped, { state: 'stopped', ledger: { stdin: { delivered: 0, dropped: 2 } } })
    t.ok(balances(stopped))
    t.match(await socket.find(({ type }) => type === 'ack'), { id: 'unread', status: 'dropped', reason: 'exited' })
    socket.send({ type: 'send', id: 7, text: 'three' })
    t.match(await socket.find(({ type }) => type === 'error'), { id: 7, code: 'not_running' })
    t.equal(await b.metric('linegate_cluster_unsent_messages_total', { process: 'deaf' }), 1)
    const raw = await b.socket('deaf/stream')
    raw.send('four')
    t.match(await raw.closed, { code: 1008, reason: /not_running/ })
  })

  await t.test('frames wait for room, keep their order and are acknowledged', async (t) => {
    const socket = await c.socket('narrow/stream?format=json')
    const texts = numbers(1, 5000).map((number) => number.padEnd(300, '.'))
    for (const [id, text] of texts.entries()) socket.send({ type: 'send', id, text })
    await socket.first(1 + 2 * texts.length)
    t.same(textsOf(socket.items), texts)
    const acks = socket.items.filter(({ type }) => type === 'ack')
    t.same(
      acks.map(({ id, status }) => `${id} ${status}`),
      texts.map((_, id) => `${id} delivered`),
    )
  })

  await t.test('a subscriber starts a process on demand, misses nothing, and hears how it ended', async (t) => {
    const socket = await c.socket('lazy/stream')
    t.equal((await socket.closed).code, 1011)
    t.same(socket.items, ['awake'])
  })

  await t.test('bytes stay bytes', async (t) => {
    const socket = await b.socket('bytes/stream')
    const bytes = Buffer.of(0, 10, 255, 10, 13)
    socket.send(bytes)
    t.same(await socket.first(1), [bytes])
  })

  await t.test('a signal reaches the child', async (t) => {
    t.equal((await b.post('echo/signal', { signal: 'SIGKILL' })).status, 200)
    t.match(await c.until(({ run }) => run === 2, 'echo'), { lastExit: { signal: 'SIGKILL' } })
  })

  await t.test('a per-connection process is served where it runs', async (t) => {
    await t.rejects(a.socket('each/stream'), { status: 409, json: { code: 'per_connection', message: /"b"/ } })
    t.match((await a.post('each/messages', 'x')).json, { code: 'per_connection' })
    const socket = await b.socket('each/stream')
    socket.send('mine')
    t.same(await socket.first(1), ['mine'])
    t.match(await a.status('each'), { instances: 1, node: 'b' })
  })

  await t.test('access rules are those of the gateway that was reached', async (t) => {
    const tokens = [{ token: 'only-a-viewer', scopes: ['read'], processes: ['echo'] }]
    const door = await startGateway(t, nats, 'door', {}, { auth: { tokens }, options: { token: 'only-a-viewer' } })
    t.match((await door.get('/v1/processes')).json.processes, { length: 1, 0: { name: 'echo' } })
    t.equal((await door.get('deaf')).status, 403)
    t.equal((await door.post('echo/messages', 'x')).status, 403)
    t.equal((await door.get('echo', { headers: { authorization: '' } })).status, 401)
    const socket = await door.socket('echo/stream?format=json')
    socket.send({ type: 'send', text: 'x' })
    t.match(await socket.find(({ type }) => type === 'error'), { code: 'forbidden' })
  })

  await t.test('a reload adds and removes processes for all, and cannot take a name', async (t) => {
    const reload = (processes) => {
      c.writeConfig({ cluster: { servers: [nats.url], node: 'c' }, processes })
      return c.post('/v1/reload')
    }
    t.match((await reload({ echo: { command: ['cat'] } })).json, {
      statusCode: 400,
      message: /"echo" already belongs to the gateway "a"/,
    })
    const guest = { command: 'cat; echo bye', ...UNHURRIED }
    t.match((await reload({ guest })).json, { added: ['guest'] })
    await a.untilState('running', 'guest')
    const socket = await a.socket('guest/stream')
    t.match((await reload({})).json, { removed: ['guest'] })
    t.equal((await socket.closed).code, 1001)
    t.same(socket.items, ['bye'])
    t.ok(await eventually(async () => (await a.get('guest')).status === 404))
  })
})
