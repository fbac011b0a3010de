import t from 'tap'
import { balances, serve } from '../support/gateway.js'
import { mcpServer, RawClient, responseOf, rpc, STATELESS, VERSION_KEY } from '../support/mcp.js'
import { eventually } from '../support/wait.js'

const SUBSCRIPTION = 'io.modelcontextprotocol/subscriptionId'
const WANTS_LOGS = { 'io.modelcontextprotocol/logLevel': 'info' }
const gateway = await serve(t, {
  processes: {
    main: { ...mcpServer('scripted'), backoff: { min: '1ms' } },
    pool: { ...mcpServer('scripted'), replicas: 2 },
    exits: mcpServer('scripted', 'exits'),
    busy: { ...mcpServer('scripted', 'busy'), start: 'demand' },
    silent: mcpServer('scripted', 'silent'),
  },
})
const client = new RawClient(gateway, 'main')

t.test("a notification with no revision cannot set the child's", async (t) => {
  const headers = { 'mcp-protocol-version': STATELESS }
  t.equal((await client.send('POST', rpc(undefined, 'notifications/initialized'), headers)).status, 202)
  t.equal(
    (await client.send('POST', rpc(undefined, 'note', { _meta: { [VERSION_KEY]: STATELESS } }), headers)).status,
    202,
  )
  t.same((await client.result('whoami')).heard, ['note', 'whoami'])
})

t.test('ids, progress tokens and numbers come back as they were written', async (t) => {
  const meta = `"_meta":{"${VERSION_KEY}":"${STATELESS}"`
  const post = (id, method, params) =>
    client.send('POST', `{"jsonrpc":"2.0","id":${id},"method":"${method}","params":${params}}`, {
      'mcp-protocol-version': STATELESS,
      'mcp-method': method,
    })
  const { text } = await post('9007199254740993', 'verbatim', `{"n":[1.0,1e400,12345678901234567890123],${meta}}}`)
  t.match(text, /^\{"jsonrpc":"2.0","id":9007199254740993,.*"n":\[1\.0,1e400,12345678901234567890123\]/)
  const held = await post('1.50', 'hold', `{${meta},"progressToken":9007199254740995}}`)
  await client.result('release')
  await held.ended
  t.match(held.text, /"progressToken":9007199254740995,.*"id":1\.50,/s)
})

t.test('a log message is passed on only if it can be about just one call', async (t) => {
  const logging = async (_meta) => {
    const messages = [{ method: 'notifications/message', params: { level: 'info', data: 'private' } }]
    const answer = await client.call('emit', { messages, _meta })
    await answer.ended
    return answer.text.includes('private')
  }
  t.equal(await logging(WANTS_LOGS), true)
  t.equal(await logging({}), false, 'not to a client that did not ask')
  const other = await client.hold(WANTS_LOGS)
  t.equal(await logging(WANTS_LOGS), false, 'not while two calls are open')
  await client.result('release')
  await other.ended
  t.notMatch(other.text, 'private')
})

t.test('a hang-up cancels only its own call, though another has the same id', async (t) => {
  const [leaving, staying] = [await client.hold(), await client.hold()]
  leaving.hangUp()
  await eventually(
    () => client.result('whoami'),
    ({ heard }) => heard.includes('a held call was cancelled'),
  )
  await client.result('release', { steps: 1 })
  await staying.ended
  t.match(staying.messages.items, [
    { params: { progress: 1 } },
    { params: { progress: 2 } },
    { id: 'held', result: {} },
  ])
  t.equal(await gateway.metric('linegate_mcp_calls_total', { process: 'main', outcome: 'cancelled' }), 1)
})

t.test('a crash fails the open calls and subscriptions, and the next run sees none of them', async (t) => {
  const listening = await client.call('subscriptions/listen', {}, { id: 'mine' })
  t.equal((await listening.messages.find(() => true)).params._meta[SUBSCRIPTION], 'mine')
  const held = await client.hold()
  for (const answer of [await client.call('exit'), held, listening])
    t.equal((await responseOf(answer)).error.code, -32603)
  t.same((await client.result('whoami')).heard, ['whoami'])
  t.ok(balances(await gateway.status()))
})

t.test('replicas share the calls, a cancellation finds its replica, and a restart fails no call', async (t) => {
  const pool = new RawClient(gateway, 'pool')
  await gateway.until(({ replicas }) => replicas.every(({ state }) => state === 'running'), 'pool')
  const first = await pool.hold()
  t.notOk((await pool.result('whoami')).heard.includes('hold'), 'the free replica takes the next')
  const second = await pool.hold()
  first.hangUp()
  const { heard } = await eventually(
    () => pool.result('whoami'),
    ({ heard }) => heard.includes('a held call was cancelled'),
  )
  t.same(heard.slice(0, 1), ['hold'])
  second.hangUp()
  const listening = await pool.call('subscriptions/listen')
  let isRestarting = true
  const restarting = gateway.post('pool/restart').finally(() => {
    isRestarting = false
  })
  const pids = new Set()
  while (isRestarting) pids.add((await pool.result('whoami')).pid)
  t.equal((await restarting).status, 200)
  t.ok(await listening.ended, 'a subscription does not hold its replica up')
  t.ok(pids.size > 0)
})

t.test('an older server is unharmed by a client that probes', async (t) => {
  const probing = ['exits', 'silent'].map(async (name) => {
    const prober = new RawClient(gateway, name)
    for (const _attempt of [1, 2]) {
      t.match(await prober.call('server/discover'), { status: 400, json: { id: 1, error: { code: -32000 } } }, name)
    }
    t.equal((await prober.initialize()).greeting.status, 200)
    t.match(await gateway.status(name), { state: 'running', restarts: 0, mcp: { calls: { result: 1, failed: 0 } } })
  })
  await Promise.all(probing)
})

t.test('a server that is still at work on the probe is not taken for an older one', async (t) => {
  t.equal((await new RawClient(gateway, 'busy').call('whoami')).status, 200)
})

t.test('a cancellation that its run has not read is dropped once, and reaches no other run', async (t) => {
  const { pid } = await client.result('whoami')
  const held = await client.hold()
  process.kill(pid, 'SIGSTOP')
  held.hangUp()
  await gateway.until(({ ledger }) => ledger.stdin.pending === 1)
  process.kill(pid, 'SIGKILL')
  await gateway.until((status) => status.state === 'running' && status.pid !== pid)
  t.same((await client.result('whoami')).heard, ['whoami'])
  t.ok(balances(await gateway.status()))
})
