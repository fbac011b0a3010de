// What a reload, a stop and a shutdown do to open calls and sessions.
import { join } from 'node:path'
import t from 'tap'
import { serve, tempFolder } from '../support/gateway.js'
import { mcpServer, RawClient, responseOf } from '../support/mcp.js'
import { needsNats, startGateways, startNats } from '../support/nats.js'
import { eventually, isAlive, untilGone } from '../support/wait.js'

const main = mcpServer('scripted')
const configOf = (tokens, settings) => ({
  auth: { tokens: tokens.map((token) => ({ token })) },
  processes: { main: { ...main, ...settings } },
})
const gateway = await serve(t, configOf(['kept', 'revoked']), { token: 'kept' })
const reload = (config) => gateway.writeConfig(config) ?? gateway.post('/v1/reload')
const ENDED = { id: 'held', error: { message: 'The session has ended.' } }

async function busySession(headers) {
  const client = await new RawClient(gateway, 'main', headers).initialize()
  return { client, ...(await client.result('whoami')), own: await client.send('GET'), held: await client.hold() }
}

t.test('a reload that revokes a token answers and cancels its calls, and ends its sessions alone', async (t) => {
  const revoked = { authorization: 'Bearer revoked' }
  const [kept, lost] = await Promise.all([busySession(), busySession(revoked)])
  const stateless = new RawClient(gateway, 'main', revoked)
  const streaming = await stateless.hold()
  const waiting = stateless.call('hold', {}, { id: 'quiet' })
  const heard = async () => (await new RawClient(gateway, 'main').result('whoami')).heard
  await eventually(heard, (methods) => methods.filter((method) => method === 'hold').length === 2)
  await reload(configOf(['kept']))
  t.match(await responseOf(await waiting), { id: 'quiet', error: { data: { code: 'unauthorized' } } })
  t.match(await responseOf(streaming), { id: 'held', error: { data: { code: 'unauthorized' } } })
  t.equal((await heard()).filter((method) => method === 'a held call was cancelled').length, 2)
  t.match(await responseOf(lost.held), ENDED)
  await untilGone(lost.pid)
  await kept.client.result('release')
  t.match(await responseOf(kept.held), { result: { released: true } })
})

t.test('a reload that changes only the replicas leaves the sessions alone', async (t) => {
  const { client, held } = await busySession()
  for (const replicas of [2, null]) await reload(configOf(['kept'], { replicas }))
  await client.result('release')
  t.match(await responseOf(held), { result: { released: true } })
})

const CHANGES = {
  'a reload that changes the process': () => reload(configOf(['kept'], { env: { CHANGED: '1' } })),
  'a restart': () => gateway.post('main/restart'),
  'a stop': () => gateway.post('main/stop'),
}
for (const [name, change] of Object.entries(CHANGES)) {
  t.test(`${name} ends the sessions and their children`, async (t) => {
    const { client, pid, own, held } = await busySession()
    t.equal((await change()).status, 200)
    t.notOk(isAlive(pid))
    t.match(await responseOf(held), ENDED)
    t.ok(await own.ended)
    t.equal((await client.call('whoami')).status, 404)
  })
}

t.test('a shutdown answers every open call, and leaves no child', async (t) => {
  await gateway.post('main/start')
  const { pid, own, held } = await busySession()
  const stateless = await new RawClient(gateway, 'main').hold()
  t.equal(await gateway.stop(), 0)
  t.match(await responseOf(held), ENDED)
  t.match(await responseOf(stateless), { id: 'held', error: { code: -32603 } })
  t.same([await own.ended, await held.ended, await stateless.ended, isAlive(pid)], [true, true, true, false])
  t.notOk(gateway.log.items.some((line) => line.includes('cut off')))
})

t.test("with storage, calls are not kept for the next gateway, and SIGKILL orphans no session's child", async (t) => {
  const storage = { dir: join(tempFolder(t), 'data') }
  const first = await serve(t, { storage, processes: { main } })
  const stateless = new RawClient(first, 'main')
  const session = await new RawClient(first, 'main').initialize()
  const [own, shared] = [await session.result('whoami'), await stateless.result('whoami')]
  process.kill(shared.pid, 'SIGSTOP')
  const unread = stateless.call('hold')
  const failing = t.rejects(Promise.resolve(unread))
  await first.until(({ ledger, durable }) => durable && ledger.stdin.pending === 1)
  await first.kill()
  await Promise.all([failing, untilGone(own.pid)])
  const second = await serve(t, { storage, processes: { main } })
  t.same((await new RawClient(second, 'main').result('whoami')).heard, ['whoami'])
})

t.test('in a cluster, another gateway names the one to ask', needsNats(), async (t) => {
  const { near, far } = await startGateways(t, await startNats(t), { near: { main }, far: {} })
  t.equal((await new RawClient(near, 'main').initialize()).greeting.status, 200)
  t.equal((await new RawClient(near, 'main').call('whoami')).status, 200)
  const refusal = { status: 409, json: { error: { message: /"near"/, data: { code: 'other_gateway' } } } }
  t.match((await new RawClient(far, 'main').initialize()).greeting, refusal)
  t.match(await far.status(), { protocol: 'mcp', mcp: { sessions: 1 } })
})
