import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { Globs } from '../../dist/src/process/triggers/globs.js'
import { serve, tempFolder } from '../support/gateway.js'
import { endsRun, eventsOfRuns } from '../support/runs.js'
import { eventually } from '../support/wait.js'

const folder = join(tempFolder(t), 'app [v2]')
function write(name, text = 'text') {
  mkdirSync(dirname(join(folder, name)), { recursive: true })
  writeFileSync(join(folder, name), text)
}

const watching = (name, command = ['cat'], settings = {}) => ({ command, watch: [name], ...settings })
const processes = {
  saved: watching('saved/**/*.py', 'cat saved/main.py; exec cat'),
  single: watching('single/main.py', 'cat single/main.py; exec cat'),
  broken: watching('broken', 'sh broken/main.sh', { restart: 'never' }),
  stuck: watching('stuck', 'cat stuck/main; exec cat', { ready: { line: 'up', timeout: '1h' } }),
  stopped: watching('stopped'),
  unstarted: watching('stopped', ['cat'], { start: 'manual' }),
  witness: watching('stopped'),
  pool: watching('pool', ['cat'], { replicas: 2 }),
  own: watching('own', ['cat'], { mode: 'per-connection' }),
  sessions: watching('sessions', 'cat > /dev/null', { protocol: 'mcp' }),
  logging: watching('logging', ['cat'], { logFile: { path: 'logging/out', size: 20, keep: 2 } }),
  holding: watching('holding', 'exec 3>>holding/notes; while read -r line; do echo $line >&3; echo $line; done'),
  // By rename, so that it is never seen to hold the file open.
  looping: watching('looping', 'echo $$ > .run; mv .run looping/run-$$; exec cat', { start: 'manual' }),
  early: watching('not/yet/*.txt'),
  moved: watching('before'),
  deployed: watching('current/*.py'),
}
for (const name of ['saved/main.py', 'single/main.py', 'stuck/main']) write(name, 'first\n')
for (const name of ['stopped', 'pool', 'own', 'sessions', 'logging', 'holding', 'looping', 'before', 'after'])
  write(`${name}/main`)
write('broken/main.sh', 'exit 1')
for (const name of ['old/a.py', 'new/b.py']) write(name)
symlinkSync('old', join(folder, 'current'))
const gateway = await serve(t, { storage: { dir: 'logging/data' }, processes }, { folder })

const logOf = (name, text) => gateway.log.items.filter((line) => line.includes(`"${name}"`) && line.includes(text))
const untilRun = (number, name) => gateway.until(({ run, state }) => run >= number && state === 'running', name)
await eventually(() => Object.keys(processes).every((name) => logOf(name, 'watching ').length > 0))

/** Changes one file, and gives the reasons for all restarts up to that one. Earlier changes cannot come after it. */
async function reasonsUpTo(name, file) {
  const { run } = await gateway.status(name)
  write(file)
  await eventually(() => logOf(name, file).some((line) => line.includes('restarting')))
  // A change that came before the new run's start would be seen by that run, and cause no restart.
  await untilRun(run + 1, name)
  return logOf(name, 'restarting').map((line) => /\[v2\]\/(.*) changed/.exec(line)[1].replace('\\"', ''))
}

t.test("an editor's save by rename restarts once, and keeps the messages", async (t) => {
  for (const name of ['saved', 'single']) {
    const file = join(folder, name, 'main.py')
    await gateway.lines(1, name)
    writeFileSync(`${file}.tmp`, 'second\n')
    renameSync(`${file}.tmp`, file)
    await gateway.lines(2, name)
    // As Vim does it.
    renameSync(file, `${file}~`)
    writeFileSync(file, 'third\n')
    rmSync(`${file}~`)
    await gateway.lines(3, name)
    await gateway.post(`${name}/messages`, 'message')
    t.same(await gateway.lines(4, name), ['first', 'second', 'third', 'message'])
    t.match((await eventsOfRuns(gateway, name)).find(endsRun), { state: 'stopped', cause: 'watch' })
    t.match(await gateway.status(name), { run: 3, restarts: 2, lastExit: { cause: 'watch' } })
  }
})

t.test('a glob finds new folders and deletions, and passes over other files', async (t) => {
  for (const name of ['notes.txt', '.venv/a.py', 'node_modules/a.py']) write(`saved/${name}`)
  t.same(await reasonsUpTo('saved', 'saved/new/deep/a.py'), ['saved/main.py', 'saved/main.py', 'saved/new/deep/a.py'])
  rmSync(join(folder, 'saved/new'), { recursive: true })
  t.equal((await untilRun(5, 'saved')).run, 5)
  t.same(await reasonsUpTo('early', 'not/yet/a.txt'), ['not/yet/a.txt'], 'its folder may come later')
})

t.test('a folder that takes the place of a watched one is a change, and is watched from then on', async (t) => {
  symlinkSync('new', join(folder, 'next'))
  renameSync(join(folder, 'next'), join(folder, 'current'))
  t.equal((await untilRun(2, 'deployed')).lastExit.cause, 'watch')
  t.equal((await reasonsUpTo('deployed', 'current/c.py')).at(-1), 'current/c.py')
})

t.test('a change brings back a process that has failed, or is stuck in its start', async (t) => {
  await gateway.untilState('failed', 'broken')
  write('broken/main.sh', 'exec cat')
  t.equal((await untilRun(2, 'broken')).run, 2)
  for (const [index, text] of ['no\n', 'no\n', 'up\n'].entries()) {
    await gateway.lines(index + 1, 'stuck')
    write('stuck/main', text)
  }
  t.equal((await untilRun(4, 'stuck')).run, 4)
})

t.test('but not one that was stopped, or never started', async (t) => {
  await gateway.post('stopped/stop')
  await reasonsUpTo('witness', 'stopped/one')
  await reasonsUpTo('witness', 'stopped/two')
  t.match(await gateway.status('stopped'), { state: 'stopped', run: 1 })
  t.match(await gateway.status('unstarted'), { state: 'stopped', run: 0 })
})

t.test('replicas are replaced one at a time', async (t) => {
  write('pool/main')
  const isDone = (events) => events.filter(({ state }) => state === 'running').length === 4
  const events = (await gateway.events(isDone, 'pool')).slice(4)
  const turn = (replica) => ['stopping', 'stopped watch', 'starting', 'running'].map((step) => `${replica} ${step}`)
  t.same(
    events.map(({ replica, state, cause = '' }) => `${replica} ${state} ${cause}`.trim()),
    [...turn(0), ...turn(1)],
  )
})

t.test("each connection's child is stopped", async (t) => {
  const socket = await gateway.socket('own/stream')
  socket.send('hello')
  await socket.first(1)
  write('own/main')
  t.equal((await socket.closed).code, 1001)
  t.equal((await gateway.untilState('running', 'own')).lastExit.cause, 'watch')
})

t.test("and so is each MCP session's", async (t) => {
  const params = { protocolVersion: '2025-06-18', capabilities: {}, clientInfo: { name: 'test', version: '1' } }
  const headers = { accept: 'application/json, text/event-stream' }
  const opening = gateway.post('sessions/mcp', { jsonrpc: '2.0', id: 1, method: 'initialize', params }, { headers })
  await gateway.until(({ instances }) => instances === 2, 'sessions')
  write('sessions/main')
  t.match((await opening).text, '"error"')
  const status = await gateway.until(({ lastExit, instances }) => lastExit && instances === 1, 'sessions')
  t.match(status, { lastExit: { cause: 'watch' }, mcp: { sessions: 0 } })
})

t.test('log files, their rotations, storage and what the child holds open cause no restart', async (t) => {
  for (const name of ['logging', 'holding']) {
    for (let count = 1; count <= 5; count++)
      await gateway.post(`${name}/messages`, `a line of its log, number ${count}`)
    await gateway.lines(5, name)
    t.same(await reasonsUpTo(name, `${name}/main`), [`${name}/main`])
  }
})

t.test('a file that each run writes stops causing restarts, while other files still do', async (t) => {
  await gateway.post('looping/start')
  await eventually(() => logOf('looping', 'at the same moment of 5 runs').length > 0)
  const { length } = logOf('looping', 'restarting')
  await reasonsUpTo('looping', 'looping/one')
  await gateway.post('looping/requests', 'has it written its file?')
  t.same((await reasonsUpTo('looping', 'looping/two')).slice(length), ['looping/one', 'looping/two'])
})

t.test('a reload moves the watch', async (t) => {
  gateway.writeConfig({ storage: { dir: 'logging/data' }, processes: { moved: watching('after') } })
  await gateway.post('/v1/reload')
  write('before/main')
  t.same(await reasonsUpTo('moved', 'after/main'), ['after/main'])
  t.equal(await gateway.stop(), 0)
})

t.test('what patterns mean', async (t) => {
  write('(shop)/[id]/page.js')
  const cases = [
    [['src'], 'src/a src/b/c.js src/log.js', 'srcs/a src/.git/a src/a.log src/a.log.1 src/a.pid src/__pycache__/a'],
    [['.'], 'a src/a', '../a .env node_modules/a/b.js'],
    [['*.{js,ts}'], 'a.js a.ts', 'a.py src/a.js .a.js'],
    [['./src/**/*.py', '../lib/*'], 'src/a.py src/b/c.py ../lib/a', 'a.py ../lib/a/b'],
    [['.env', 'conf/.*rc', '*.log', 'node_modules/mine'], '.env conf/.arc a.log node_modules/mine/a', '.envy'],
    [['.', '!out', '!**/*.test.js', '!**/tmp'], 'a.js outer/a', 'out/a src/a.test.js src/tmp/a'],
    [['(shop)/[id]'], '(shop)/[id]/page.js', 'shop/i'],
  ]
  for (const [patterns, wanted, unwanted] of cases) {
    const globs = new Globs(
      patterns.map((one) => ({ folder, pattern: one.replace('!', ''), excludes: one[0] === '!' })),
    )
    const all = `${wanted} ${unwanted}`.split(' ')
    t.equal(all.filter((name) => globs.wantsFile(join(folder, name))).join(' '), wanted, patterns.join(' '))
    for (const name of wanted.split(' ')) t.ok(globs.wantsFolder(dirname(join(folder, name))), `the folder of ${name}`)
  }
})
