import { execFileSync } from 'node:child_process'
import {
  closeSync,
  existsSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { LogFile } from '../../dist/src/output/log-file.js'
import { numbers } from '../support/commands.js'
import { configFile } from '../support/config.js'
import { serve, serveOne, tempFolder } from '../support/gateway.js'
import { UNHURRIED } from '../support/runs.js'
import { needs } from '../support/system.js'
import { eventually } from '../support/wait.js'

/** A log's files, oldest first. */
function generations(path) {
  const texts = [readFileSync(path, 'latin1')]
  while (existsSync(`${path}.${texts.length}`)) texts.unshift(readFileSync(`${path}.${texts.length}`, 'latin1'))
  return texts
}

const linesOf = (path) => generations(path).join('').split('\n').slice(0, -1)
const isSettled = ({ state, logFile }) => state === 'exited' && logFile.pending === 0

t.test('on one gateway', async (t) => {
  const folder = tempFolder(t)
  const at = (name) => join(folder, name)
  writeFileSync(at('odd.log'), 'cut short')
  execFileSync('mkfifo', [at('pipe')])
  const processes = {
    flood: {
      command: 'seq 1000000 & seq -f e%.0f 200000 >&2; wait',
      log: 'none',
      stdout: { slow: 'skip', history: 0 },
      logFile: { path: 'new/flood.log', size: '256KiB', keep: 99 },
    },
    pool: {
      command: 'seq -f "$LINEGATE_REPLICA %.0f" 50000',
      replicas: 3,
      logFile: { path: 'pool.log', size: '256KiB' },
    },
    each: { command: 'echo "$QUERY_STRING"', mode: 'per-connection', logFile: 'each.log' },
    small: { command: 'seq 101 120; echo a-long-line; echo z', logFile: { path: 'small.log', size: 8, keep: 3 } },
    none: { command: 'seq 101 105', logFile: { path: 'none.log', size: 8, keep: 0 } },
    odd: {
      command: String.raw`printf 'caf\351\n0123456789abcdefghij\nlast'`,
      stdout: { maxLine: 8 },
      logFile: { path: 'odd.log', size: 24 },
    },
    bytes: {
      command: String.raw`printf 'ab\ncd\n\0\1'`,
      stdout: { framing: 'bytes' },
      logFile: { path: 'bytes.log', size: 5 },
    },
    full: { command: 'seq 500000', logFile: '/dev/full' },
    pipe: { command: 'echo a', logFile: 'pipe' },
    main: { command: 'cat; seq 100000', logFile: 'main.log', ...UNHURRIED },
  }
  const gateway = await serve(t, { processes }, { folder })
  const settled = async (name) => (await gateway.until(isSettled, name)).logFile

  await t.test('a flood is rotated with no line lost or torn', async (t) => {
    const status = await settled('flood')
    const files = generations(at('new/flood.log'))
    t.match(status, { written: 1200000, dropped: { failed: 0, stalled: 0 }, rotations: files.length - 1, error: null })
    t.ok(files.length > 30 && files.every((text) => text.length <= 256 * 1024 && text.endsWith('\n')))
    const lines = linesOf(at('new/flood.log'))
    t.ok(lines.filter((line) => line[0] !== 'e').join() === numbers(1000000).join())
    t.ok(lines.filter((line) => line[0] === 'e').join() === `e${numbers(200000).join(',e')}`)
    t.equal(await gateway.metric('linegate_log_file_lines_total', { process: 'flood' }), 1200000)
  })

  await t.test("replicas, and connections' children, share one file", async (t) => {
    await settled('pool')
    const lines = linesOf(at('pool.log'))
    for (const replica of '012') {
      const own = lines.filter((line) => line[0] === replica).map((line) => line.slice(2))
      t.ok(own.join() === numbers(50000).join())
    }
    for (const query of ['a', 'b']) await (await gateway.socket(`each/stream?${query}`)).first(1)
    await gateway.until(({ logFile }) => logFile.written === 2, 'each')
    t.same(linesOf(at('each.log')), ['a', 'b'])
  })

  await t.test('keep, long lines, pieces and bytes', async (t) => {
    await Promise.all(['small', 'none', 'odd', 'bytes'].map(settled))
    t.same(generations(at('small.log')), ['117\n118\n', '119\n120\n', 'a-long-line\n', 'z\n'])
    t.same(generations(at('none.log')), ['105\n'])
    t.same(linesOf(at('odd.log')), ['cut short', 'caf\xe9', '0123456789abcdefghij', 'last'])
    t.ok(generations(at('odd.log')).every((text) => text.endsWith('\n')))
    t.same(generations(at('bytes.log')), ['ab\n', 'cd\n\0\x01'])
  })

  await t.test('a full disk is counted and stops nothing', async (t) => {
    t.match(await settled('full'), { written: 0, dropped: { failed: 500000 }, error: /^ENOSPC/ })
    t.equal(await gateway.metric('linegate_log_file_dropped_total', { process: 'full', reason: 'failed' }), 500000)
    t.equal(await gateway.metric('linegate_log_file_up', { process: 'full' }), 0)
    t.equal(gateway.log.items.filter((line) => line.includes('/dev/full cannot be written')).length, 1)
    t.match(await settled('pipe'), { dropped: { failed: 1 }, error: 'not a plain file' })
  })

  await t.test('a moved file is made anew, a reload changes the file, and a shutdown loses nothing', async (t) => {
    const echo = async (text, written) => {
      await gateway.post('main/messages', text)
      await gateway.until(({ logFile }) => logFile.written === written)
    }
    await echo('one', 1)
    renameSync(at('main.log'), at('moved.log'))
    await echo('two', 2)
    gateway.writeConfig({ processes: { main: { ...processes.main, logFile: 'next.log' } } })
    await gateway.post('/v1/reload')
    await echo('three', 100003)
    t.equal(await gateway.stop(), 0)
    t.same(linesOf(at('moved.log')), ['one'])
    t.ok(linesOf(at('main.log')).join() === ['two', ...numbers(100000)].join())
    t.ok(linesOf(at('next.log')).join() === ['three', ...numbers(100000)].join())
  })
})

t.test('a write that fits only in part tears no line, and the file recovers', needs('prlimit'), async (t) => {
  const gateway = await serveOne(t, ['cat'], { logFile: 'main.log' })
  const limit = (bytes) => execFileSync('prlimit', [`--pid=${gateway.pid}`, `--fsize=${bytes}:`])
  limit(10)
  await gateway.post('main/messages', 'one\ntwo\nthree\nfour')
  t.match((await gateway.until(({ logFile }) => logFile.dropped.failed === 2)).logFile, { written: 2, error: /EFBIG/ })
  limit('unlimited')
  await gateway.post('main/messages', 'five')
  t.equal((await gateway.until(({ logFile }) => logFile.written === 3)).logFile.error, null)
  t.equal(readFileSync(join(gateway.folder, 'main.log'), 'utf8'), 'one\ntwo\nfive\n')
  t.ok(await gateway.log.find((line) => line.includes('works again; it lacks 2 lines')))
})

t.test('a disk that hangs holds the child up, but only until the stall timeout', async (t) => {
  const folder = tempFolder(t)
  const [pipe, path] = [join(folder, 'pipe'), join(folder, 'a.log')]
  execFileSync('mkfifo', [pipe])
  // Each takes a thread until the pipe has a writer, so no other call on a file gets through.
  const hanging = Array.from({ length: Number(process.env.UV_THREADPOOL_SIZE ?? 4) }, () => open(pipe))
  const settings = { logFile: { path, size: 2 ** 30, keep: 1 }, stdout: { encoding: 'utf-8', stallTimeout: 20 } }
  const logFile = new LogFile(settings, { warn() {} })
  const pauses = []
  const output = { pause: (_, paused) => pauses.push(paused) }
  const bytes = Buffer.from(`${'x'.repeat(600_000)}\n`)
  const print = () => logFile.write({ bytes, ends: [bytes.length], kind: 'whole' }, output, false, output)
  print()
  print()
  const atOnce = [...pauses]
  await logFile.close()
  print()
  const stalled = logFile.status
  const writer = openSync(pipe, 'r+')
  for (const handle of await Promise.all(hanging)) await handle.close()
  closeSync(writer)
  t.same([atOnce, pauses], [[true], [true, false]])
  t.match(stalled, { pending: 2, dropped: { stalled: 1 }, error: /stallTimeout/ })
  await eventually(() => logFile.status.written === 2 && logFile.status.error === null)
  t.equal(linesOf(path).length, 2)
})

t.test('no two processes write one file', async (t) => {
  const { folder, problems } = configFile(t)
  symlinkSync(folder, join(folder, 'link'))
  const two = (a, b) => problems(`processes:\n  a: { command: x, logFile: ${a} }\n  b: { command: x, logFile: ${b} }`)
  t.match(two('x.log', 'link/./x.log'), [':3: processes.b.logFile: a writes this file too'])
  t.match(two('x.log.5', 'x.log'), [':2: processes.a.logFile: rotating the log file of b'])
  t.match(two('/dev/stdout', 'true'), ['write log: all', 'expected a path'])
  t.same([two('x.log.6', 'x.log'), two('/dev/null', '/dev/null')], [[], []])
  t.same(readdirSync(folder).sort(), ['linegate.yaml', 'link'])
})
