// One pool on two gateways, used through a third that runs no replica.
import t from 'tap'
import { textsOf } from '../../support/gateway.js'
import { needsNats, numbers, startGateway, startNats } from '../../support/nats.js'
import { workersIn } from '../../support/pools.js'
import { eventually } from '../../support/wait.js'

const NAMES = ['spread', 'asked', 'poisoned', 'keyed', 'socket', 'small', 'scaled']
const keyed = (key) => ({ headers: { 'idempotency-key': key } })

t.test('a pool across gateways', needsNats(), async (t) => {
  const nats = await startNats(t)
  const workers = workersIn(t)
  const settings = { small: { stdin: { queue: '4KiB' } }, spread: { replicas: 2 } }
  const pools = (node) => Object.fromEntries(NAMES.map((name) => [name, workers.on(node, settings[name])]))
  const all = await Promise.all(
    ['a', 'b', 'c'].map((node) => startGateway(t, nats, node, node === 'c' ? {} : pools(node))),
  )
  const [a, b, c] = all
  for (const name of NAMES) await c.until(({ pool, state }) => pool?.nodes.length === 2 && state === 'running', name)
  const settled = (name) => c.until(({ ledger }) => ledger.stdin.pending === 0, name)

  await t.test('each gateway takes what it has room for, and all tell the same', async (t) => {
    const holds = ['hold1', 'hold2', 'hold3', 'hold4']
    t.same((await c.post('spread/messages', holds.join('\n'))).json, { accepted: 4 })
    await eventually(() => holds.every((hold) => workers.begun(hold).length === 1))
    t.same(holds.flatMap(workers.begun).sort(), ['a', 'a', 'b', 'b'])
    t.equal((await a.post('spread/messages', numbers(1, 300).join('\n'))).status, 202)
    t.match(await b.status('spread'), { ledger: { stdin: { sent: 304, delivered: 0, pending: 304, dropped: 0 } } })
    holds.forEach(workers.create)
    const status = await settled('spread')
    t.match(status, { instances: 4, redelivered: 0, ack: true, ledger: { stdin: { delivered: 304, dropped: 0 } } })
    t.same(
      status.replicas.map(({ node, replica }) => node + replica),
      ['a0', 'a1', 'b0', 'b1'],
    )
    for (const gateway of [a, b]) t.same(await gateway.status('spread'), status)
    const pages = await Promise.all(all.map((one) => one.events((events) => textsOf(events).length === 304, 'spread')))
    t.same(pages[0], pages[1])
    t.same(pages[0], pages[2])
    t.same(
      pages[0].map(({ seq }) => String(seq)),
      numbers(1, pages[0].length),
    )
    t.ok(pages[0].every(({ node, text }) => (text ? text.startsWith(`${node} `) : 'ab'.includes(node))))
  })

  await t.test('a request gets its own reply, and one whose replica crashes gets 502', async (t) => {
    const replies = await Promise.all(numbers(1, 30).map((text, index) => all[index % 3].post('asked/requests', text)))
    t.same(
      replies.map(({ text }) => text.trim().split(' ')[1]),
      numbers(1, 30),
    )
    t.equal((await c.post('asked/requests', 'bad-request')).json.code, 'process_exited')
    t.match(await c.status('asked'), {
      ledger: { stdin: { sent: 31, delivered: 30, dropped: 1 } },
      drops: { stdin: { exited: 1 } },
    })
  })

  await t.test('a request that no replica was free for in time is never begun', async (t) => {
    await c.post('asked/messages', 'hold-a\nhold-b')
    await eventually(() => workers.begun('hold-a').length + workers.begun('hold-b').length === 2)
    t.equal((await c.post('asked/requests?timeout=50ms', 'late')).status, 504)
    for (const file of ['hold-a', 'hold-b']) workers.create(file)
    t.equal((await settled('asked')).drops.stdin.cancelled, 1)
    t.same(workers.begun('late'), [])
  })

  await t.test('a message that kills every worker is one dead letter, which can be retried', async (t) => {
    t.equal((await c.post('poisoned/messages?wait=delivered', 'bad1')).json.code, 'dropped')
    t.equal(workers.begun('bad1').length, 3)
    t.match(await a.status('poisoned'), { redelivered: 2, deadLetters: 1, ledger: { stdin: { sent: 1, dropped: 1 } } })
    const { deadLetters } = (await b.get('poisoned/dead-letters')).json
    t.match(deadLetters, [{ id: 1, reason: 'attempts', attempts: 3, text: 'bad1' }])
    t.equal((await c.post('poisoned/dead-letters/retry', { ids: [2] })).status, 404)
    await c.post('poisoned/messages?wait=delivered', 'bad2')
    workers.create('mended')
    t.same((await c.post('poisoned/dead-letters/retry', { ids: [1] })).json, { accepted: 1 })
    t.same((await a.request('DELETE', 'poisoned/dead-letters')).json, { cleared: 1 })
    t.match(await settled('poisoned'), {
      deadLetters: 0,
      deadLettersEvicted: 0,
      ledger: { stdin: { delivered: 1, dropped: 2 } },
    })
  })

  await t.test('an idempotency key holds across gateways', async (t) => {
    for (const route of ['messages', 'messages?wait=delivered', 'requests']) {
      const body = `once-${route}`
      const answers = await Promise.all([...all, ...all].map((one) => one.post(`keyed/${route}`, body, keyed(route))))
      answers.push(await c.post(`keyed/${route}`, body, keyed(route)))
      t.equal(new Set(answers.map(({ status, text }) => `${status} ${text}`)).size, 1, route)
      t.ok(answers[0].status < 300)
      t.equal(answers.filter(({ headers }) => !headers.has('idempotent-replayed')).length, 1)
      t.equal((await b.post(`keyed/${route}`, 'another', keyed(route))).json.code, 'key_reused')
      await settled('keyed')
      t.equal(workers.begun(body).length, 1)
    }
  })

  await t.test('a WebSocket sends, is acknowledged, and hears all gateways', async (t) => {
    const socket = await c.socket('socket/stream?format=json')
    for (const id of numbers(1, 20)) socket.send({ type: 'send', id, text: `s${id}` })
    socket.send({ type: 'send', id: 'k', text: 'keyed', key: 'k' })
    await socket.find(() => socket.items.filter(({ type }) => type === 'ack' || type === 'line').length === 40)
    t.ok(socket.items.every(({ type, status }) => type !== 'ack' || status === 'delivered'))
    t.match(await socket.find(({ type }) => type === 'error'), { id: 'k', code: 'bad_request' })
    t.equal((await a.status('socket')).subscribers, 1)
  })

  await t.test('what cannot be taken is refused whole', async (t) => {
    t.match((await c.post('small/messages?key=k', 'x')).json, { statusCode: 400, message: /order/ })
    t.equal((await c.post('small/stdin', 'x')).json.code, 'replicated')
    t.equal((await c.post('spread/messages', 'x'.repeat(2 ** 20))).json.code, 'too_large')
    t.equal((await c.post('small/stop')).json.state, 'stopped')
    const line = 'x'.repeat(1500)
    t.equal((await c.post('small/messages', line)).status, 202)
    t.equal((await c.post('small/messages', `${line}\n${line}`)).json.code, 'queue_full')
    t.equal((await c.post('small/messages', line)).status, 202)
    t.equal((await c.post('small/messages', line, keyed('full'))).json.code, 'queue_full')
    t.equal((await c.post('small/start')).json.state, 'running')
    t.match((await settled('small')).ledger.stdin, { sent: 2, delivered: 2 })
    t.equal((await c.post('small/messages', 'other', keyed('full'))).status, 202)
  })

  await t.test('scale and restart reach every gateway', async (t) => {
    const { replicas } = (await c.post('scaled/scale', { replicas: 2 })).json
    t.same(
      replicas.map(({ node }) => node),
      ['a', 'a', 'b', 'b'],
    )
    const after = (await a.post('scaled/restart')).json.replicas
    t.ok(after.every(({ pid }, index) => pid && pid !== replicas[index].pid))
  })

  await t.test('with no gateway left the messages wait, and a clean stop repeats nothing', async (t) => {
    t.same(await Promise.all([a.stop(), b.stop()]), [0, 0])
    t.equal((await c.post('socket/messages', 'waiting')).status, 202)
    t.match(await c.status('socket'), { state: 'stopped', pool: { nodes: [] }, ledger: { stdin: { pending: 1 } } })
    await startGateway(t, nats, 'd', { socket: workers.on('d', { replicas: { min: 0, max: 2 } }) })
    t.equal((await settled('socket')).redelivered, 0)
    t.same(workers.begun('waiting'), ['d'])
  })
})
