// A folder that must not be used ends the start, and what it holds stays.
import {
  chmodSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT, runCli, runProgram, serve, serveArgs, tempFolder } from '../support/gateway.js'
import { loadedSources } from '../support/loaded.js'
import { needs } from '../support/system.js'
import { eventually } from '../support/wait.js'

const WAITING = { command: ['cat'], start: 'demand', stdout: { history: '64KiB' } }
const DEAF = { command: ['sleep', '600'], stdin: { queue: '64MiB' }, stop: { timeout: '1ms' } }
const MESSAGES = Array.from({ length: 20 }, (_, index) => `message-${index}`)
const startOn = (dir) => runCli(['serve', '--port', '0', '--data', dir, '--', 'cat'])
const sql = (file, text) => runProgram('sqlite3', [file, text])
const modeOf = (path) => statSync(path).mode & 0o777

function edit(file, change) {
  const bytes = readFileSync(file)
  change(bytes)
  writeFileSync(file, bytes)
}

const folder = tempFolder(t)
const data = join(folder, 'data')
const config = { storage: { dir: 'data' }, processes: { main: DEAF } }
const copyOf = (source) => {
  const copy = join(tempFolder(t), 'data')
  cpSync(source, copy, { recursive: true })
  return copy
}
/** The folder with those messages, as a kill and as a clean stop leave it. */
let killed
let stopped

t.test('a folder in use is private, refuses a second gateway, and is free after SIGKILL', async (t) => {
  mkdirSync(data, { mode: 0o755 })
  const first = await serve(t, config, { folder })
  for (const message of MESSAGES) await first.post('main/messages', message)
  t.equal(modeOf(data), 0o700)
  t.same(new Set(readdirSync(data).map((name) => modeOf(join(data, name)))), new Set([0o600]))
  t.match(await startOn(data), { code: 2, stderr: /in use by another gateway; stop that one/ })
  await first.kill()
  killed = copyOf(data)
  const second = await serve(t, config, { folder })
  t.match(await second.status(), { ledger: { stdin: { pending: 20 } } })
  t.equal(await second.stop(), 0)
  stopped = copyOf(data)
})

t.test('each fault ends the start with its remedy, and leaves the data as it was', needs('sqlite3'), async (t) => {
  const damaged = /is damaged \(.*\); restore the folder from a backup/
  const flip = (bytes) => bytes.write('M', bytes.indexOf('message-3'))
  const cases = [
    ['a newer format', (file) => sql(file, 'PRAGMA user_version = 2'), /has format 2.*run the newer linegate/],
    ["another program's", (file) => rmSync(file) ?? sql(file, 'CREATE TABLE notes (a)'), /another program's; move/],
    ['not a database', (file) => edit(file, (bytes) => bytes.fill('x', 0, 100)), damaged],
    ['a page overwritten', (file) => edit(file, (bytes) => bytes.fill('x', bytes.length - 16384)), damaged],
    ['one byte of a message', (file) => edit(file, flip), /message 3 of main fails its checksum/],
    ['cut short', (file) => truncateSync(file, 65536), damaged],
    ['emptied', (file) => truncateSync(file), damaged],
    ['a state that is not JSON', (file) => sql(file, "UPDATE queues SET state = '{'"), damaged],
    ['text that is not UTF-8', (file) => sql(file, "UPDATE queues SET state = CAST(x'ff' AS TEXT)"), damaged],
    ['messages gone', (file) => sql(file, 'DELETE FROM messages'), /message 0 of main is missing/],
    ['a read-only file', (file) => chmodSync(file, 0o400), /cannot be written.*let this user write/],
    ['a read-only folder', (file) => chmodSync(join(file, '..'), 0o500), /cannot be written/],
    ['one byte of the write-ahead log', (file) => edit(`${file}-wal`, flip), /-wal fails its checksums/, killed],
  ]
  for (const [name, spoil, stderr, source = stopped] of cases) {
    const dir = copyOf(source)
    const file = join(dir, 'linegate.db')
    await spoil(file)
    const before = readFileSync(file)
    t.match(await startOn(dir), { code: 2, stderr }, name)
    t.ok(readFileSync(file).equals(before), name)
    chmodSync(dir, 0o700)
  }
  t.match(await startOn(join(stopped, 'linegate.db')), { code: 2, stderr: /is a file.*name a folder/ })
})

t.test('a write that a crash tore is no damage', async (t) => {
  const dir = copyOf(killed)
  edit(join(dir, 'linegate.db-wal'), (bytes) => bytes.fill('x', bytes.length - 100))
  const gateway = await serveArgs(t, ['--', 'cat'], { env: { LINEGATE_DATA: dir } })
  t.same((await gateway.lines(19)).slice(0, 19), MESSAGES.slice(0, 19))
})

t.test('damage deep in a large backlog is loud when it is reached, and nothing is skipped', async (t) => {
  const folder = tempFolder(t)
  const first = await serve(t, config, { folder })
  for (let index = 0; index < 20; index++) await first.post('main/messages', `message-${index}`.padEnd(1e6, '.'))
  await first.stop()
  edit(join(folder, 'data/linegate.db'), (bytes) => bytes.write('M', bytes.indexOf('message-15')))
  const main = { ...DEAF, command: 'cat > /dev/null' }
  const second = await serve(t, { ...config, processes: { main } }, { folder })
  t.match(await second.log.find((line) => line.includes('damaged')), /"error".*message 15 of main.*backup/)
  t.match(await second.until(({ ledger }) => ledger.stdin.delivered === 15), { ledger: { stdin: { pending: 5 } } })
  t.equal((await second.get('/readyz')).status, 503)
  t.ok((await second.metric('linegate_storage_errors_total')) > 0)
})

t.test('a folder that is deleted while in use accepts nothing more', async (t) => {
  const gateway = await serve(t, config)
  rmSync(join(gateway.folder, 'data'), { recursive: true })
  t.equal((await gateway.post('main/messages', 'a')).status, 507)
  t.match(await gateway.get('/readyz'), { status: 503, text: /deleted or replaced/ })
  t.equal(await gateway.stop(), 0)
})

t.test('the messages of a process that has gone are kept, reported, and there when it returns', async (t) => {
  const storage = { dir: copyOf(stopped) }
  const gateway = await serve(t, { storage, processes: { renamed: WAITING } })
  const reload = async (config) => {
    gateway.writeConfig(config)
    const { status, json } = await gateway.post('/v1/reload')
    t.equal(status, 200)
    return json
  }
  const unclaimed = () => gateway.metric('linegate_storage_unclaimed_messages', { process: 'main' })
  t.match(gateway.log.items.join('\n'), /keeps 20 pending messages of main, which is not in the configuration/)
  t.equal(await unclaimed(), 20)
  const inMemory = await reload({ storage, processes: { main: { ...DEAF, durable: false } } })
  t.match(inMemory.warnings, [/20 pending messages of main, which no longer uses storage.*durable: true/])
  t.equal((await reload({ storage, processes: { main: DEAF } })).warnings, undefined)
  t.match(await gateway.status(), { state: 'running', ledger: { stdin: { pending: 20 } } })
  t.match((await reload({ storage })).warnings, [/20 pending messages of main/])
  t.match(await reload({ processes: { main: { command: ['cat'] } } }), { restartRequired: ['storage'] })
  t.same(await gateway.lines(20), MESSAGES)
  t.equal(await unclaimed(), undefined)
})

t.test('what cannot work with storage is a configuration error', async (t) => {
  const file = join(tempFolder(t), 'linegate.yaml')
  const processes = { main: { command: ['cat'], stdin: { flush: 'block' } } }
  writeFileSync(file, JSON.stringify({ storage: { dir: 'data' }, server: { static: '.' }, processes }))
  const { code, stderr } = await runCli(['check', file])
  t.equal(code, 2)
  t.match(stderr, 'stdin.flush: block holds lines in memory')
  t.match(stderr, 'storage.dir: lies in the static folder')
  writeFileSync(file, JSON.stringify({ processes }))
  t.match(await runCli(['serve', '--config', file, '--data', data]), { code: 2, stderr: /block holds lines/ })
})

t.test('the death of the thread costs a refusal at most, and the folder stays locked', async (t) => {
  const folder = tempFolder(t)
  const preload = join(folder, 'preload.cjs')
  const onWorker = "(worker) => process.once('SIGUSR2', () => worker.terminate())"
  writeFileSync(preload, `process.on('worker', ${onWorker})`)
  const gateway = await serve(
    t,
    { ...config, processes: { main: { command: ['cat'] } } },
    { folder, nodeArgs: ['-r', preload] },
  )
  const accepted = []
  const send = async (index) => {
    const { status } = await gateway.post('main/messages', String(index))
    if (status === 202) accepted.push(String(index))
    else t.equal(status, 507)
    return status === 202
  }
  for (let index = 0; index < 30; index++) {
    const sent = send(index)
    if (index % 10 === 5) gateway.child.kill('SIGUSR2')
    if (!(await sent))
      await eventually(
        () => gateway.get('/readyz'),
        ({ status }) => status === 200,
      )
  }
  t.same(await gateway.lines(accepted.length), accepted)
  t.equal((await startOn(join(folder, 'data'))).code, 2)
  t.equal(await gateway.stop(), 0)
})

t.test('SQLite is loaded only with storage, and the manual has its metrics', async (t) => {
  const manual = readFileSync(join(ROOT, 'docs/metrics.md'), 'utf8')
  for (const args of [[], ['--data', data]]) {
    const gateway = await serveArgs(t, [...args, '--', 'cat'], { env: { NODE_DEBUG: 'esm' } })
    const names = (await gateway.get('/metrics')).text.match(/(?<=^# TYPE )linegate_storage\w+/gm) ?? []
    await gateway.stop()
    t.equal(/node_modules\/libsql/.test(loadedSources(gateway.stderr)), args.length > 0)
    t.equal(names.length, args.length > 0 ? 7 : 0)
    t.same(
      names.filter((name) => !manual.includes(`\`${name}\``)),
      [],
    )
  }
})

t.test("the manual's backup, restore and discarding run as written", needs('sqlite3'), async (t) => {
  const folder = tempFolder(t)
  const blocks = readFileSync(join(ROOT, 'docs/storage.md'), 'utf8').match(/(?<=```sh\n).*?(?=```)/gs)
  const run = async (word) => {
    const script = blocks.find((block) => block.includes(word))
    t.match(await runProgram('sh', ['-ec', script], { cwd: folder }), { code: 0, stderr: /^$/ }, word)
  }
  const first = await serve(t, { ...config, processes: { main: DEAF, old: DEAF } }, { folder })
  await first.post('main/messages', 'a\nb')
  await first.post('old/messages', 'c\nd')
  await run('VACUUM INTO')
  t.equal((await first.post('main/messages', 'too late')).status, 202)
  await first.stop()
  await run('cp backup.db')
  const second = await serve(t, { ...config, processes: { main: { command: ['cat'] } } }, { folder })
  t.same(await second.lines(2), ['a', 'b'])
  t.match(await second.status(), { ledger: { stdin: { sent: 2 } } })
  t.equal(await second.metric('linegate_storage_unclaimed_messages'), 2)
  await run('DELETE FROM')
  t.equal(readFileSync(join(folder, 'old.txt'), 'utf8'), 'c\nd\n')
  t.equal((await second.post('/v1/reload')).json.warnings, undefined)
})
