// A disk that fills up, by the gateway's doing or another program's, and one that hangs.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { attachGateway, balances, CLI_ARGS, serve, spawnClean, tempFolder } from '../support/gateway.js'
import { untilReady } from '../support/nats.js'
import { needsSmallDisk, smallDisk } from '../support/small-disk.js'
import { needs } from '../support/system.js'
import { eventOf, eventually, untilGone } from '../support/wait.js'

/** Once there is a file named `go`, it records each message. */
const GATED = 'until [ -e go ]; do sleep 0.02; done; exec cat >> record'
const processes = {
  main: { command: GATED, stdin: { queue: '64MiB' }, stop: { timeout: '50ms' } },
  clock: { command: 'while echo tick; do sleep 0.05; done', stop: { timeout: '1ms' } },
}
async function untilRefused(send) {
  let answer = await send()
  for (let count = 0; count < 200 && answer.status === 202; count++) answer = await send()
  return answer
}
const untilEmpty = (gateway) => gateway.until(({ ledger }) => ledger.stdin.pending === 0)

function site(t) {
  const folder = tempFolder(t)
  const config = { storage: { dir: 'disk/data' }, processes }
  const accepted = []
  let next = 0
  const record = () =>
    existsSync(`${folder}/record`) ? readFileSync(`${folder}/record`, 'utf8').split('\n').slice(0, -1) : []
  return {
    folder,
    config,
    accepted,
    record,
    go: () => writeFileSync(`${folder}/go`, ''),
    /** Whether the child has had all that was accepted, in order. */
    isComplete: () => [...new Set(record())].join() === accepted.join(),
    /** Sends about 100 KB. */
    async send(gateway) {
      const lines = Array.from({ length: 100 }, () => String(next++).padEnd(1000, '.'))
      const answer = await gateway.post('main/messages', lines.join('\n'))
      if (answer.status === 202) accepted.push(...lines)
      return answer
    },
  }
}

async function siteOnSmallDisk(t) {
  const place = site(t)
  const disk = await smallDisk(t, join(place.folder, 'disk'), '12m')
  const file = join(place.folder, 'linegate.yaml')
  writeFileSync(file, JSON.stringify(place.config))
  const args = [...CLI_ARGS, 'serve', '--port', '0', '--config', file]
  return { ...place, disk, start: () => attachGateway(t, disk.spawn(process.execPath, args)) }
}

t.test('a backlog that fills the disk is refused, outlasts a restart, and makes room', needsSmallDisk(), async (t) => {
  const { start, send, go, accepted, record, isComplete } = await siteOnSmallDisk(t)
  const first = await start()
  const refusal = await untilRefused(() => send(first))
  t.match(refusal, { status: 507, json: { code: 'storage_failed' } })
  t.ok(accepted.length > 8000, 'most of the disk is used')
  t.match(await first.log.find((line) => line.includes('"error"')), /disk is full.*free some space/)
  t.match(await first.get('/readyz'), { status: 503, text: /disk is full/ })
  t.equal(await first.metric('linegate_storage_up'), 0)
  t.ok((await first.metric('linegate_storage_errors_total')) > 0)
  const live = await first.socket('clock/stream')
  t.same(await live.first(3), ['tick', 'tick', 'tick'])
  t.equal(await first.stop(), 0)

  const second = await start()
  t.equal((await send(second)).status, 507)
  go()
  await untilEmpty(second)
  await untilReady(second)
  t.equal((await send(second)).status, 202)
  await eventually(isComplete)
  t.equal(record().length, accepted.length)
  t.ok(balances(await second.status()))
})

t.test("another program's data fills it: handled messages make the room", needsSmallDisk(), async (t) => {
  const { start, send, go, disk, isComplete } = await siteOnSmallDisk(t)
  const gateway = await start()
  for (let count = 0; count < 60; count++) await send(gateway)
  disk.fill()
  t.equal((await untilRefused(() => send(gateway))).status, 507)
  go()
  await untilEmpty(gateway)
  await untilReady(gateway)
  t.equal((await send(gateway)).status, 202)
  await eventually(isComplete)
})

t.test('with no room at all the child carries on, and a kill hides no repeat', needsSmallDisk(), async (t) => {
  const { start, send, go, disk, accepted, record, isComplete } = await siteOnSmallDisk(t)
  const first = await start()
  for (let count = 0; count < 30; count++) await send(first)
  disk.fill()
  t.equal((await untilRefused(() => send(first))).status, 507)
  // Suspended, so that the filler wins whatever room the gateway makes.
  await eventually(async () => {
    first.child.kill('SIGSTOP')
    disk.fill()
    first.child.kill('SIGCONT')
    return (await first.metric('linegate_storage_errors_total')) > 6
  })
  go()
  const { pid } = await untilEmpty(first)
  await eventually(isComplete)
  await first.kill()
  await untilGone(pid)
  disk.free()
  const { redelivered } = await untilEmpty(await start())
  await eventually(isComplete)
  t.ok(record().length - accepted.length <= redelivered)
})

t.test('while no write gets through the child carries on, and then storage recovers', needs('sqlite3'), async (t) => {
  const { folder, config, send, go, accepted, record, isComplete } = site(t)
  const gateway = await serve(t, config, { folder })
  for (let count = 0; count < 60; count++) await send(gateway)
  t.ok((await gateway.metric('linegate_storage_sync_seconds_count')) >= 60)
  const unlock = await lockForWriting(t, join(folder, 'disk/data/linegate.db'))
  t.equal((await send(gateway)).status, 507)
  go()
  await untilEmpty(gateway)
  await unlock()
  await untilReady(gateway)
  await eventually(
    () => gateway.metric('linegate_storage_bytes'),
    (bytes) => bytes < 10 * 1024 * 1024,
  )
  await eventually(isComplete)
  await gateway.kill()
  t.match(await untilEmpty(await serve(t, config, { folder })), { redelivered: 0 })
  t.ok(isComplete() && record().length === accepted.length)
})

t.test('a clean stop that cannot be recorded counts its repeats', needs('sqlite3'), async (t) => {
  const { folder, config, send, go, record } = site(t)
  const first = await serve(t, config, { folder })
  for (let count = 0; count < 10; count++) await send(first)
  const unlock = await lockForWriting(t, join(folder, 'disk/data/linegate.db'))
  go()
  await eventually(() => record().length === 1000)
  t.equal(await first.stop(), 0)
  t.match(first.log.items.join('\n'), 'its progress could not be saved')
  await unlock()
  t.match(await untilEmpty(await serve(t, config, { folder })), { redelivered: 1000 })
  await eventually(() => record().length === 2000)
})

async function lockForWriting(t, file) {
  const sqlite = spawnClean('sqlite3', [file])
  t.teardown(() => void sqlite.kill('SIGKILL'))
  sqlite.stdin.write(".timeout 60000\nBEGIN IMMEDIATE; SELECT 'locked';\n")
  await eventOf(sqlite.stdout, 'data')
  return () => sqlite.stdin.end() && eventOf(sqlite, 'close')
}

/** While the file `hung` exists the storage thread gets no job, and while `late` exists a second takes no time. */
const HANGING = `const { existsSync } = require('node:fs')
const after = setTimeout
globalThis.setTimeout = (run, ms, ...rest) => after(run, ms === 1000 && existsSync('late') ? 1 : ms, ...rest)
process.on('worker', (worker) => {
  const [post, held] = [worker.postMessage.bind(worker), []]
  worker.postMessage = (...job) => held.push(job)
  setInterval(() => existsSync('hung') || held.splice(0).forEach((job) => post(...job)), 5).unref()
})`

t.test('a disk that hangs fails /readyz and refuses new messages, until it answers', async (t) => {
  const folder = tempFolder(t)
  writeFileSync(`${folder}/preload.cjs`, HANGING)
  const config = { storage: { dir: 'data' }, processes: { main: { command: ['cat'] }, other: { command: ['cat'] } } }
  const gateway = await serve(t, config, { folder, cwd: folder, nodeArgs: ['-r', './preload.cjs'] })
  writeFileSync(`${folder}/hung`, '')
  const waiting = gateway.post('main/messages', 'waits')
  await gateway.until(({ ledger }) => ledger.stdin.sent === 1)
  writeFileSync(`${folder}/late`, '')
  await untilReady(gateway, 503)
  t.match((await gateway.post('main/messages', 'refused')).json, { statusCode: 507, message: /has not answered/ })
  t.equal((await gateway.post('other/requests', 'asked')).text, 'asked\n')
  for (const name of ['late', 'hung']) rmSync(`${folder}/${name}`)
  t.equal((await waiting).status, 202)
  await untilReady(gateway)
  t.equal((await gateway.post('main/messages', 'later')).status, 202)
  t.same(await gateway.lines(2), ['waits', 'later'])
})
