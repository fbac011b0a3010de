// Idempotency keys, and the other things that a sender was told are accepted, outlive the gateway.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import Sqlite from 'libsql'
import t from 'tap'
import { balances, serve, tempFolder } from '../support/gateway.js'
import { COUNTER, postOnce, ROUTED_COUNTER } from '../support/keys.js'
import { untilReady } from '../support/nats.js'
import { eventually, untilGone } from '../support/wait.js'

/** Records each line, but takes none until there is a file named `go`. */
const LATE =
  'until [ -e go ]; do sleep 0.02; done; while read -r line; do echo "$line" >> $LINEGATE_PROCESS; echo did; done'
const quick = { stop: { timeout: '1ms' } }
const processes = {
  counter: { command: COUNTER },
  routed: ROUTED_COUNTER,
  late: { command: LATE, ...quick },
  mailbox: { command: LATE, protocol: 'routed', ...quick },
  raw: { command: LATE, ...quick },
  demanded: { command: LATE, start: 'demand', ...quick },
  silent: { command: 'while read -r line; do echo "$line" >> silent; done', ...quick },
  failing: { command: 'read -r line; exit 1', ack: { attempts: 1 }, backoff: { min: '1ms' }, ...quick },
}
const BULK = Array.from({ length: 3000 }, (_, index) => String(index).padEnd(1000, '.'))

for (const signal of ['SIGTERM', 'SIGKILL']) {
  t.test(`across ${signal}`, async (t) => {
    const folder = tempFolder(t)
    const start = () => serve(t, { storage: { dir: 'data' }, processes }, { folder })
    const recordOf = (name) =>
      existsSync(`${folder}/${name}`) ? readFileSync(`${folder}/${name}`, 'utf8').split('\n').slice(0, -1) : []
    const recorded = (name, count) =>
      eventually(
        () => recordOf(name),
        ({ length }) => length >= count,
      )
    const calls = {
      delivered: ['counter/messages?wait=delivered', 'one'],
      request: ['counter/requests', 'twö'],
      noReply: ['counter/requests?lines=0', 'three'],
      dead: ['failing/messages?wait=delivered', 'bad'],
      queued: ['late/messages', 'a\nb'],
      bulk: ['late/messages', BULK.join('\n')],
      onDisk: ['late/messages', 'z'],
      told: ['/v1/addresses/mailbox/messages', { type: 'note' }],
      asked: ['/v1/addresses/routed/requests', { type: 'count' }],
    }
    const callAll = async (gateway) => {
      const answers = {}
      for (const [key, [path, body]] of Object.entries(calls)) {
        const { status, text, replayed } = await postOnce(gateway, path, body, key)
        answers[key] = { status, text, replayed }
      }
      return answers
    }

    const first = await start()
    const open = postOnce(first, 'silent/requests', 'question', 'open').catch(() => {})
    await recorded('silent', 1)
    await first.post('demanded/messages', 'wake')
    await first.post('raw/stdin', 'whole\nfirst ha')
    const { epoch } = (await first.status('late')).idempotency
    const pids = (await first.get('/v1/processes')).json.processes.flatMap(({ pid }) => pid ?? [])
    const answers = await callAll(first)
    await first.stop(signal)
    await Promise.all([open, ...pids.map(untilGone)])
    t.same(
      Object.values(answers).map(({ status }) => status),
      [200, 200, 204, 502, 202, 202, 202, 202, 200],
    )

    const second = await start()
    const replays = Object.entries(answers).map(([key, answer]) => [key, { ...answer, replayed: true }])
    t.same(await callAll(second), Object.fromEntries(replays), 'each repeat gets the first answer')
    t.equal((await second.status('late')).idempotency.epoch, epoch)
    t.equal((await postOnce(second, 'late/messages', 'other', 'queued')).status, 422)
    t.match(await postOnce(second, 'silent/requests', 'question', 'open'), { status: 502, replayed: true })
    t.same(recordOf('silent'), ['question'], 'a request that was open is not run again')

    const awaitRepeat = (key, timeout) =>
      postOnce(second, `late/messages?wait=delivered&timeout=${timeout}`, calls[key][1], key)
    for (const key of ['queued', 'onDisk']) t.equal((await awaitRepeat(key, '1ms')).status, 504, `${key} is pending`)
    const waits = ['queued', 'bulk', 'onDisk'].map((key) => awaitRepeat(key, '60s'))
    await second.post('raw/stdin', 'lf\n')
    writeFileSync(`${folder}/go`, '')
    for (const wait of waits) t.match(await wait, { status: 200, replayed: true })
    t.ok((await recorded('late', 3003)).join() === ['a', 'b', ...BULK, 'z'].join())
    t.same(await recorded('raw', 2), ['whole', 'first half'], 'an unfinished line is kept')
    t.same(await recorded('demanded', 1), ['wake'], 'stored messages start a process that starts on demand')
    t.match(await recorded('mailbox', 1), [/"type":"note"/])
    const statuses = (await second.get('/v1/processes')).json.processes
    t.ok(statuses.every(balances))
    t.match(Object.fromEntries(statuses.map(({ name, ledger }) => [name, ledger.stdin.sent])), {
      late: 3003,
      mailbox: 1,
    })
  })
}

t.test('a stored key lasts 24 hours from its first use, and then leaves the disk', async (t) => {
  const folder = tempFolder(t)
  const { counter, routed } = processes
  const start = () => serve(t, { storage: { dir: 'data' }, processes: { counter, routed } }, { folder })
  const paths = ['counter/messages', 'counter/requests', '/v1/addresses/routed/requests']
  const replays = async (gateway, name) => {
    const answers = []
    for (const path of paths) answers.push((await postOnce(gateway, path, {}, `${path} ${name}`)).replayed)
    return answers
  }
  const query = (sql) => {
    const database = new Sqlite(`${folder}/data/linegate.db`)
    const rows = database.prepare(sql).all([])
    database.close()
    return rows
  }
  const day = 24 * 3600_000
  const first = await start()
  const began = Date.now()
  for (const name of ['old', 'forgotten', 'young']) await replays(first, name)
  await first.stop()
  const [{ least, most }] = query('SELECT min(expires) AS least, max(expires) AS most FROM idempotency_keys')
  t.ok(least >= began + day && most <= Date.now() + day)
  query(`UPDATE idempotency_keys SET expires = expires - ${day}
    + iif(CAST(id AS TEXT) LIKE '%young', 3600000, 0) RETURNING number`)

  const second = await start()
  t.same(await replays(second, 'young'), [true, true, true])
  t.same(await replays(second, 'old'), [false, false, false])
  t.same(await replays(second, 'old'), [true, true, true])
  t.match((await second.status('counter')).idempotency, { keys: 4, evicted: { keys: 0 } })
  await second.stop()
  t.same(query('SELECT count(*) AS keys FROM idempotency_keys'), [{ keys: 6 }])
})

t.test('what a failed write refuses can be sent again as it was', async (t) => {
  const names = ['counter', 'routed']
  const gateway = await serve(t, {
    storage: { dir: 'data' },
    processes: Object.fromEntries(names.map((name) => [name, processes[name]])),
  })
  const database = new Sqlite(`${gateway.folder}/data/linegate.db`)
  t.teardown(() => database.close())
  database.exec('PRAGMA busy_timeout = 60000')
  await gateway.post('counter/stdin', 'first ')
  const calls = [
    ['counter/messages', 'message', 202],
    ['counter/messages?wait=delivered', 'awaited', 200],
    ['counter/stdin', 'half\nsecond ', 202],
    ['/v1/addresses/routed/messages', { type: 'note' }, 202],
    ['/v1/addresses/routed/requests', { type: 'count' }, 200],
  ]
  for (const [path, body, status] of calls) {
    // While another program has the write lock, every write fails.
    database.exec('BEGIN IMMEDIATE')
    t.match(await postOnce(gateway, path, body, path), { status: 507, json: { code: 'storage_failed' } }, path)
    database.exec('ROLLBACK')
    await untilReady(gateway)
    t.match(await postOnce(gateway, path, body, path), { status, replayed: false }, path)
  }
  await gateway.post('counter/stdin', 'half\n')
  t.same(await gateway.lines(4, 'counter'), ['1 message', '2 awaited', '3 first half', '4 second half'])
  t.match((await gateway.post('/v1/addresses/routed/requests', {})).json, { count: 3 })
})
