// Output history outlives the gateway.
import { writeFileSync } from 'node:fs'
import { isDeepStrictEqual } from 'node:util'
import Sqlite from 'libsql'
import t from 'tap'
import { balances, runProgram, serve, tempFolder, textsOf } from '../support/gateway.js'
import { follow } from '../support/http-stream.js'
import { needsNats, numbers, startGateway, startNats, untilReady } from '../support/nats.js'
import { needs } from '../support/system.js'
import { eventually } from '../support/wait.js'

/** Runs each line that it is sent. */
const shell = (settings) => ({
  command: ['sh'],
  log: 'none',
  stdout: { buffering: 'off', history: '64KiB' },
  ...settings,
})

function site(t, retention) {
  const folder = tempFolder(t)
  const storage = { dir: 'data', retention }
  return {
    folder,
    storage,
    start: (processes = { main: shell() }) => serve(t, { storage, processes }, { folder }),
    query(sql) {
      const database = new Sqlite(`${folder}/data/linegate.db`)
      const statement = database.prepare(sql)
      const result = sql.startsWith('SELECT') ? statement.all([])[0] : statement.run([])
      database.close()
      return result
    },
  }
}

/** Has the child run `command`, and waits until it has printed `count` more lines. */
async function print(gateway, command, count, name = 'main') {
  const before = (await gateway.status(name)).read.stdout.lines
  await gateway.post(`${name}/messages?wait=delivered`, command)
  await gateway.until(({ read }) => read.stdout.lines === before + count, name)
}

const page = async (gateway, query, name = 'main') => (await gateway.get(`${name}/output?${query}`)).json
const gapsOf = (events) => events.filter(({ type }) => type === 'gap')
const says = (wanted) => (event) => event.text === wanted
const untilEvent = (gateway, text) => gateway.events((events) => events.some(says(text)))

/** Whether each seq after `after` is an event or lies in a gap, once and in order. */
function isAccountedFor(events, after) {
  let last = after
  return events
    .filter(({ type }) => type !== 'hello')
    .every(({ seq, from = seq, to = seq }) => {
      const follows = from === last + 1
      last = to
      return follows
    })
}

t.test('after a clean stop, readers resume as if nothing had happened', async (t) => {
  const { start } = site(t)
  const processes = { main: shell(), volatile: shell({ durable: false }) }
  const first = await start(processes)
  await print(first, "seq 50000; printf 'caf\\351\\n' >&2", 50_000)
  const before = await first.events((events) => textsOf(events).length === 50_001)
  const { epoch } = await page(first, 'limit=1')
  const volatile = await page(first, 'limit=1', 'volatile')
  await first.stop()
  const gateway = await start(processes)
  await print(gateway, 'seq 50001 50005', 5)
  const after = before.find(says('777')).seq

  const all = await untilEvent(gateway, '50005')
  t.ok(isDeepStrictEqual(all.slice(0, before.length), before), 'times, streams and exact bytes are kept')
  t.ok(isAccountedFor(all, 0))
  t.same(gapsOf(all), [])
  t.same(textsOf((await page(gateway, 'tail=8&streams=stdout')).events), numbers(49_998, 50_005), 'one page spans both')
  t.same(textsOf((await page(gateway, 'tail=40005&limit=2&streams=stdout')).events), ['10001', '10002'])
  t.match((await page(gateway, 'tail=1&streams=stderr&limit=1')).events, [{ base64: 'Y2Fm6Q==' }])
  t.match((await page(gateway, 'after=5&epoch=other&limit=2')).events, [{ reason: 'epoch' }, { seq: 1 }])
  t.not((await page(gateway, 'limit=1', 'volatile')).epoch, volatile.epoch)

  const position = `after=${after}&epoch=${epoch}`
  const raw = [await gateway.socket(`main/stream?${position}`), await follow(gateway, 'main/stream?tail=49228')]
  const socket = await gateway.socket(`main/stream?format=json&${position}`)
  const ndjson = await follow(gateway, `main/stream?format=json&${position}`)
  const sse = await follow(gateway, 'main/stream', {
    accept: 'text/event-stream',
    'last-event-id': `${epoch}:${after}`,
  })
  await print(gateway, 'seq 50006 50010', 5)
  for (const stream of raw) t.ok(isDeepStrictEqual(await stream.first(49_233), numbers(778, 50_010)))
  await socket.find(says('50010'))
  for (const stream of [ndjson, sse]) await stream.find((line) => line.includes('"text":"50010"'))
  const parse = ({ items }) =>
    items.filter((line) => line.endsWith('}')).map((line) => JSON.parse(line.replace('data: ', '')))
  for (const events of [socket.items, parse(ndjson), parse(sse)]) {
    t.match(events[0], { type: 'hello', epoch })
    t.ok(isAccountedFor(events, after) && gapsOf(events).length === 0)
  }
  t.ok(balances(await gateway.until(({ subscribers, ledger }) => subscribers === 5 && ledger.output.pending === 0)))
})

t.test('after SIGKILL, no seq names two events, and what is missing is a gap', async (t) => {
  const { start, query } = site(t)
  const first = await start({ main: shell({ command: 'i=0; while :; do i=$((i+1)); echo $i; done' }) })
  const witness = await first.socket('main/stream?format=json')
  await eventually(async () => (await page(first, 'limit=3')).events.length === 3 && witness.items.length > 20_000)
  await eventually(() => query('SELECT count(*) AS blocks FROM output').blocks > 1)
  await first.kill()
  await witness.closed
  const { epoch } = witness.items[0]
  const seen = witness.items.at(-1).seq
  await (await start({ main: shell({ start: 'demand' }) })).kill()
  const gateway = await start()
  await print(gateway, 'echo again', 1)

  const resumed = await gateway.socket(`main/stream?format=json&epoch=${epoch}&after=${seen}`)
  await resumed.find(says('again'))
  t.ok(isAccountedFor(resumed.items, seen))
  t.match(gapsOf(resumed.items), { length: 1, 0: { reason: 'lost' } })
  const all = await untilEvent(gateway, 'again')
  t.ok(isAccountedFor(all, 0))
  t.match(gapsOf(all), { length: 1, 0: { reason: 'lost' } })
  const bySeq = new Map(witness.items.slice(1).map((event) => [event.seq, JSON.stringify(event)]))
  t.same(
    all.filter((event) => bySeq.has(event.seq) && bySeq.get(event.seq) !== JSON.stringify(event)),
    [],
  )
  const raw = await gateway.socket(`main/stream?epoch=${epoch}&after=${seen}`)
  t.match(await raw.closed, { code: 4010 }, 'a raw stream cannot pass the gap')
})

t.test('the oldest output goes when there is too much', async (t) => {
  const { start, query } = site(t, { size: '256KiB' })
  const first = await start()
  await print(first, `seq -f '%0199.0f' 6000; echo last`, 6001)
  await first.stop()
  const { bytes } = query('SELECT sum(length(bytes)) AS bytes FROM output')
  t.ok(bytes > 200 * 1024 && bytes <= 256 * 1024, `${bytes} bytes are kept`)
  const gateway = await start()
  const all = await untilEvent(gateway, 'last')
  t.ok(isAccountedFor(all, 0))
  t.match(gapsOf(all), { length: 1, 0: { from: 1, reason: 'overrun' } })
  t.same((await page(gateway, 'tail=5999&limit=1')).events, [all[1]], 'a tail takes what there is')
})

t.test('output ages while its process is idle, or gone from the configuration', async (t) => {
  const { start, query } = site(t, { age: '2s' })
  const first = await start({ main: shell(), gone: shell() })
  await print(first, 'echo old', 1, 'gone')
  await first.stop()
  t.ok(query("SELECT count(*) AS blocks FROM output WHERE process = 'gone'").blocks > 0)
  const gateway = await start()
  await print(gateway, 'seq 100000', 100_000)
  await eventually(async () => (await page(gateway, 'after=0&limit=1')).events[0].to > 50_000)
  await eventually(() => query('SELECT count(*) AS blocks FROM output').blocks === 0)
})

t.test('a damaged block is a gap, and a reload keeps the log of a process that comes back', async (t) => {
  const { start, query, storage } = site(t)
  const first = await start()
  await print(first, `seq -f '%0199.0f' 6000; echo last`, 6001)
  await first.stop()
  const { first: from, count } = query('SELECT first, count FROM output ORDER BY first LIMIT 1 OFFSET 2')
  query(`UPDATE output SET bytes = substr(bytes, 1, 100) WHERE first = ${from}`)
  const gateway = await start()
  for (const processes of [{ other: shell() }, { main: shell() }]) {
    gateway.writeConfig({ storage, processes })
    t.equal((await gateway.post('/v1/reload')).status, 200)
  }
  await print(gateway, 'echo back', 1)
  const all = await untilEvent(gateway, 'back')
  t.ok(isAccountedFor(all, 0))
  t.same(gapsOf(all), [{ type: 'gap', from, to: from + count - 1, reason: 'overrun' }])
  await gateway.log.find((line) => line.includes('cannot read stored output'))
})

t.test('while the disk fails, streams carry on, and what was not stored is a gap', needs('prlimit'), async (t) => {
  const { start, folder } = site(t)
  const command = `echo first; until [ -e go ]; do sleep 0.02; done; seq -f '%09999.0f' 4000; echo last; exec cat`
  const gateway = await start({ main: shell({ command }) })
  await gateway.lines(1)
  const limitFiles = (size) => runProgram('prlimit', [`--pid=${gateway.pid}`, `--fsize=${size}:unlimited`])
  await limitFiles(1)
  const live = await gateway.socket('main/stream')
  writeFileSync(`${folder}/go`, '')
  t.equal((await live.first(4001)).at(-1), 'last')
  await untilReady(gateway, 503)
  await limitFiles('unlimited')
  await untilReady(gateway)
  const unstored = await gateway.metric('linegate_storage_unstored_events_total')
  await gateway.stop()
  const all = await untilEvent(await start(), 'last')
  t.ok(isAccountedFor(all, 0))
  t.match(gapsOf(all), { length: 1, 0: { reason: 'overrun' } })
  t.equal(unstored, gapsOf(all)[0].to - gapsOf(all)[0].from + 1)
  t.ok(textsOf(all).length > 3000, 'the newest output waited for the disk')
})

t.test('in a cluster, readers resume through either gateway', needsNats(), async (t) => {
  const nats = await startNats(t)
  const { start, folder, storage } = site(t)
  const startOwner = async () => {
    const owner = await startGateway(t, nats, 'a', { main: shell() }, { storage, options: { folder } })
    await untilReady(owner)
    return owner
  }
  const alone = await start()
  await print(alone, 'seq 20000', 20_000)
  const { epoch } = await page(alone, 'limit=1')
  await alone.stop()
  const b = await startGateway(t, nats, 'b')
  let a = await startOwner()
  await b.untilState('running')
  const witness = await b.socket(`main/stream?format=json&epoch=${epoch}&after=0`)

  async function check(last, reasons) {
    const sockets = await Promise.all([a, b].map((one) => one.socket(`main/stream?format=json&epoch=${epoch}&after=0`)))
    for (const socket of [witness, ...sockets]) {
      await socket.find(says(String(last)))
      t.ok(isAccountedFor(socket.items, 0))
      t.same(
        gapsOf(socket.items).map(({ reason }) => reason),
        reasons,
      )
      t.ok(isDeepStrictEqual(textsOf(socket.items), numbers(1, last)))
    }
    for (const socket of sockets) socket.ws.close()
  }

  await print(a, 'seq 20001 40000', 20_000)
  await check(40_000, [])
  await a.stop()
  a = await startOwner()
  await print(a, 'seq 40001 40010', 10)
  await check(40_010, [])
  // A message that is accepted has been through a later transaction than that output.
  await a.post('main/messages?wait=delivered', 'true')
  await a.post('main/messages', 'true')
  await a.kill()
  a = await startOwner()
  await print(a, 'seq 40011 40020', 10)
  await check(40_020, ['lost'])
  t.ok(balances(await b.status()))
  t.equal(await a.metric('linegate_cluster_unstored_events_total'), 0)
})

t.test('a flood that outruns the disk is slowed, and all of it is stored', async (t) => {
  const { start, query } = site(t)
  const gateway = await start()
  await print(gateway, `yes ${'x'.repeat(9999)} | head -n 15000`, 15_000)
  t.equal(await gateway.metric('linegate_storage_unstored_events_total'), 0)
  await gateway.stop()
  t.ok(query('SELECT sum(count) AS events FROM output').events > 15_000)
})
