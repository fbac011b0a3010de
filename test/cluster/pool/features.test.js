// A pool with the rest of the gateway: streams, tokens, metrics, commands, the client and supervision.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { Client } from '../../../dist/client/index.js'
import { ROOT, runCli } from '../../support/gateway.js'
import { follow } from '../../support/http-stream.js'
import { ledgerOf, needsNats, numbers, startGateway, startNats } from '../../support/nats.js'
import { workersIn } from '../../support/pools.js'
import { relayTo } from '../../support/relay.js'
import { eventually } from '../../support/wait.js'

const [ADMIN, LIMITED] = ['the-admin-token-1', 'the-limited-token']
const LONG = 3_000_000

t.test('a pool on two gateways, and a third without replicas', needsNats(), async (t) => {
  const nats = await startNats(t)
  const workers = workersIn(t)
  const tokens = [
    { token: ADMIN, scopes: ['read', 'write', 'control', 'metrics'] },
    { token: LIMITED, scopes: ['read', 'write', 'metrics'], processes: ['streamed'] },
  ]
  const processesOf = (node) => ({
    ...Object.fromEntries(['streamed', 'counted', 'retried'].map((name) => [name, workers.on(node)])),
    long: { command: `while read -r n; do head -c "$n" /dev/zero | tr '\\0' x; echo; done`, pool: 'cluster' },
    ...(node === 'a' && {
      small: workers.on(node, { ack: { attempts: 1 }, stdin: { queue: '4KiB' } }),
      base: { command: ['cat'], start: 'manual' },
      supervised: workers.on(node, {
        dependsOn: ['base'],
        ready: { exec: ['test', '-e', 'ready'], every: '50ms' },
        logFile: 'supervised.log',
      }),
      after: { command: ['cat'], dependsOn: ['supervised'] },
    }),
  })
  const all = await Promise.all(
    ['a', 'b', 'c'].map((node) =>
      startGateway(t, nats, node, node === 'c' ? {} : processesOf(node), {
        auth: { tokens },
        ...(node === 'a' && { storage: { dir: 'data' } }),
        options: { token: ADMIN },
      }),
    ),
  )
  const [a, b, c] = all
  for (const name of Object.keys(processesOf('b'))) await c.until(({ instances }) => instances === 2, name)

  await t.test('streams go on through another gateway', async (t) => {
    const [raw, socket] = await Promise.all([follow(a, 'streamed/stream'), c.socket('streamed/stream')])
    const sse = { accept: 'text/event-stream' }
    const first = await follow(a, 'streamed/stream', sse)
    const dataOf = ({ items }) => items.flatMap((line) => /^data: .*"text":"[ab] (\d+)"/.exec(line)?.[1] ?? [])
    await c.post('streamed/messages?wait=delivered', numbers(1, 20).join('\n'))
    await first.find(() => dataOf(first).length === 20 && first.items.at(-1) === '')
    first.response.destroy()
    const id = first.items.findLast((line) => line.startsWith('id: ')).slice(4)
    await b.post('streamed/messages?wait=delivered', numbers(21, 40).join('\n'))
    const second = await follow(c, 'streamed/stream', { ...sse, 'last-event-id': id })
    await second.find(() => dataOf(second).length === 20)
    const lines = await b.lines(40, 'streamed')
    t.same(
      [...dataOf(first), ...dataOf(second)],
      lines.map((line) => line.slice(2)),
    )
    for (const inbox of [raw, socket]) {
      await inbox.find(() => inbox.items.length === 40)
      t.same(inbox.items, lines)
    }
  })

  await t.test('output may be larger than a NATS message', async (t) => {
    const stream = await follow(c, 'long/stream')
    const keyed = { headers: { 'idempotency-key': 'long' } }
    t.equal((await c.post('long/requests', String(LONG), keyed)).text.length, LONG + 1)
    t.equal((await stream.find(() => true)).length, LONG)
    t.equal((await b.lines(1, 'long'))[0].length, LONG)
    t.equal((await a.post('long/requests', String(LONG), keyed)).json.code, 'reply_evicted')
  })

  await t.test('the client retries through another gateway, and the worker hears it once', async (t) => {
    const relay = await relayTo(t, c)
    const client = new Client({ url: relay.url, token: ADMIN })
    const reply = client.request('retried', 'hold-retried', {
      retryFor: 60_000,
      onRetry: () => workers.create('hold-retried'),
    })
    await eventually(() => workers.begun('hold-retried').length === 1)
    relay.gateway = b
    relay.cut()
    t.match(await reply, /^[ab] hold-retried/)
    t.equal(workers.begun('hold-retried').length, 1)
  })

  await t.test('a limited token reaches its own pool only', async (t) => {
    const limited = { headers: { authorization: `Bearer ${LIMITED}` } }
    for (const gateway of [a, c]) {
      t.same(
        (await gateway.get('/v1/processes', limited)).json.processes.map(({ name }) => name),
        ['streamed'],
      )
      t.equal((await gateway.post('streamed/requests', 'mine', limited)).status, 200)
      t.equal((await gateway.post('streamed/stop', undefined, limited)).status, 403)
      t.equal((await gateway.post('counted/messages', 'x', limited)).status, 403)
      t.equal((await gateway.get('counted/dead-letters', limited)).status, 403)
      const named = (await gateway.get('/metrics', limited)).text.match(/process="\w+"/g)
      t.same([...new Set(named)], ['process="streamed"'])
    }
    const keyed = (token) => ({ headers: { authorization: `Bearer ${token}`, 'idempotency-key': 'shared' } })
    for (const token of [ADMIN, LIMITED]) await c.post('streamed/requests', 'twice', keyed(token))
    t.equal(workers.begun('twice').length, 2, "one token's key is not another's")
  })

  await t.test('metrics count each message once, and none that was only handed back', async (t) => {
    const process = 'counted'
    const stream = await follow(c, 'counted/stream')
    await c.post('counted/messages?wait=delivered', [...numbers(1, 10), 'bad-counted'].join('\n'))
    await stream.find(() => stream.items.length === 10)
    const totals = {
      messages_sent_total: 11,
      messages_delivered_total: 10,
      messages_pending: 0,
      messages_dropped_total: 1,
      messages_redelivered_total: 2,
      dead_letters_kept: 1,
      dead_letters_evicted: 0,
      gateways: 2,
      fault: 0,
    }
    for (const gateway of all) {
      const series = (await gateway.get('/metrics')).text.split('\n').filter((line) => line.includes('"counted"'))
      const valuesOf = (start) =>
        series.flatMap((line) => (line.startsWith(start) ? Number(line.split(' ').at(-1)) : []))
      const sum = (start) => valuesOf(start).reduce((total, value) => total + value)
      for (const [name, value] of Object.entries(totals)) t.equal(sum(`linegate_pool_${name}{`), value, name)
      t.equal(sum('linegate_messages_dropped_total'), 0)
      t.same(
        series.filter((line) => /^linegate_(messages_.*"stdin"|dead_letters_kept|messages_redelivered)/.test(line)),
        [],
      )
    }
    t.same(await ledgerOf(all, { process, direction: 'output' }), { sent: 10, delivered: 10, pending: 0, dropped: 0 })
    const answered = all.map((one) => one.metric('linegate_delivery_seconds_count', { process, direction: 'stdin' }))
    t.equal(
      (await Promise.all(answered)).reduce((sum, count = 0) => sum + count, 0),
      10,
    )
    const manual = readFileSync(join(ROOT, 'docs/metrics.md'), 'utf8')
    for (const [, name] of (await a.get('/metrics')).text.matchAll(/# TYPE (linegate_pool_\w+)/g)) t.match(manual, name)
  })

  await t.test('a retry of dead letters that fills the queue says how far it came', async (t) => {
    for (const n of numbers(1, 3)) await c.post('small/messages?wait=delivered', `bad${n.repeat(1500)}`)
    await c.post('small/stop')
    t.match((await c.post('small/dead-letters/retry')).json, { code: 'queue_full', message: /^2 of 3 dead letters/ })
    t.match(await b.status('small'), { deadLetters: 1, ledger: { stdin: { pending: 2 } } })
  })

  await t.test('the commands show the gateways', async (t) => {
    const run = async (...args) => (await runCli([...args, '--url', c.url], { env: { LINEGATE_TOKEN: ADMIN } })).stdout
    const [ps, logs] = await Promise.all([run('ps'), run('logs', 'retried')])
    t.match(ps, /^streamed +a,b +running +- +2\/2 /m)
    t.match(logs, /^retried\.0@([ab]) \| \1 hold-retried\n$/)
  })

  await t.test('dependencies, probes and a log file are those of the gateway, and storage keeps nothing', async (t) => {
    t.equal((await c.post('supervised/messages', 'early')).status, 202)
    await a.post('base/start')
    await c.untilState('starting', 'supervised')
    t.same(workers.begun('early'), [])
    t.not((await c.status('after')).state, 'running')
    workers.create('ready')
    await c.untilState('running', 'after')
    t.match(await c.until(({ ledger }) => ledger.stdin.delivered === 1, 'supervised'), { redelivered: 0 })
    await eventually(() => readFileSync(join(a.folder, 'supervised.log'), 'utf8').includes('a early'))
    t.same(await a.lines(1, 'supervised'), ['a early'])
    t.equal(await a.metric('linegate_storage_unstored_events_total', { process: 'supervised' }), undefined)
  })

  await t.test('without NATS a scrape answers, and has no stale totals', async (t) => {
    await nats.kill()
    await eventually(async () => (await a.metric('linegate_cluster_connected')) === 0)
    t.equal(await a.metric('linegate_pool_messages_sent_total'), undefined)
  })
})
