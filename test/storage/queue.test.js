// Pending messages outlive the gateway.
import { readFileSync, writeFileSync } from 'node:fs'
import Sqlite from 'libsql'
import t from 'tap'
import { balances, serve, tempFolder } from '../support/gateway.js'
import { untilGone } from '../support/wait.js'

/** Records each message. It handles none from `hold` on until there is a file named `go`, and dies of `bad`. */
const WORKER = `while read -r line; do
  case $line in
    hold) until [ -e go ]; do sleep 0.02; done ;;
    bad) [ -e go ] || exit 1 ;;
  esac
  echo "$line" >> record; echo "did $line"
done`
const worker = (settings) => ({
  command: WORKER,
  ack: true,
  backoff: { min: '1ms' },
  stop: { timeout: '200ms' },
  ...settings,
})
const numbers = (from, before) => Array.from({ length: before - from }, (_, index) => String(from + index))

function site(t) {
  const folder = tempFolder(t)
  return {
    start: (main) => serve(t, { storage: { dir: 'data' }, processes: { main } }, { folder }),
    go: () => writeFileSync(`${folder}/go`, ''),
    record: () => readFileSync(`${folder}/record`, 'utf8').split('\n').slice(0, -1),
  }
}
const send = (gateway, lines, query = '') => gateway.post(`main/messages?${query}`, lines.join('\n'))
const untilEmpty = (gateway) => gateway.until(({ ledger }) => ledger.stdin.pending === 0)

t.test('after a clean stop, what was pending is pending again, and nothing is repeated', async (t) => {
  const { start, record } = site(t)
  const first = await start(worker({ stop: {} }))
  for (let from = 0; from < 3000; from += 100) t.equal((await send(first, numbers(from, from + 100))).status, 202)
  await first.stop()
  const second = await start(worker())
  const status = await untilEmpty(second)
  t.same(record(), numbers(0, 3000))
  t.match(status, { durable: true, redelivered: 0, ledger: { stdin: { sent: 3000, delivered: 3000, dropped: 0 } } })
})

t.test('after SIGKILL, all is handled in order, and possible repeats are counted', async (t) => {
  const { start, go, record } = site(t)
  const first = await start(worker())
  await send(first, ['a', 'b'], 'wait=delivered')
  await send(first, ['hold', ...numbers(0, 1000)])
  const { pid } = await first.until(({ unanswered }) => unanswered === 1)
  await first.kill()
  await untilGone(pid)
  go()
  const status = await untilEmpty(await start(worker()))
  t.same([...new Set(record())], ['a', 'b', 'hold', ...numbers(0, 1000)])
  t.ok(status.redelivered > record().length - 1003, 'the held one may have been handled')
  t.ok(status.redelivered < 100, 'those that no child can have seen are not counted')
  t.ok(balances(status))
})

t.test('dead letters, attempts and keys are kept, and a stopped process keeps its messages', async (t) => {
  const { start, go, record } = site(t)
  const first = await start(worker({ replicas: 2 }))
  await send(first, ['bad'], 'key=%00k')
  await first.until(({ deadLetters }) => deadLetters === 1)
  const letters = (await first.get('main/dead-letters')).json
  await send(first, ['hold', ...numbers(0, 200)], 'key=k')
  await first.until(({ unanswered }) => unanswered === 1)
  t.match((await first.post('main/stop')).json, { ledger: { stdin: { pending: 201, dropped: 1 } } })
  await first.stop()
  go()
  const second = await start(worker({ replicas: 2 }))
  t.match(await untilEmpty(second), { redelivered: 3, drops: { stdin: { attempts: 1 } } })
  t.same(record(), ['hold', ...numbers(0, 200)])
  t.same((await second.get('main/dead-letters')).json, letters)
  await second.post('main/dead-letters/retry')
  await untilEmpty(second)
  await second.stop()
  t.match(await (await start(worker())).status(), { deadLetters: 0, ledger: { stdin: { sent: 203, delivered: 202 } } })
})

t.test('a backlog that has left memory keeps its order, its receipts and the requests within it', async (t) => {
  const { start, go } = site(t)
  const gateway = await start({
    command: 'until [ -e go ]; do sleep 0.02; done; exec cat',
    stdout: { history: '32MiB' },
  })
  const lines = numbers(0, 12_000).map((number) => number.padEnd(1000, '.'))
  for (let from = 0; from < 11_000; from += 500) await send(gateway, lines.slice(from, from + 500))
  const awaited = send(gateway, lines.slice(11_000, 11_500), 'wait=delivered')
  await gateway.until(({ ledger }) => ledger.stdin.sent === 11_500)
  const reply = gateway.post('main/requests', 'question')
  await gateway.until(({ ledger }) => ledger.stdin.sent === 11_501)
  await send(gateway, lines.slice(11_500))
  t.same((await gateway.status()).ledger.stdin, { sent: 12_001, delivered: 0, pending: 12_001, dropped: 0 })
  go()
  t.same([(await awaited).status, (await reply).text], [200, 'question\n'])
  t.ok((await gateway.lines(12_001)).join() === lines.toSpliced(11_500, 0, 'question').join())
})

t.test('stdin.queue bounds the disk, and a process may stay in memory', async (t) => {
  const { start } = site(t)
  const deaf = { command: ['sleep', '600'], stdin: { queue: '1KiB' }, stop: { timeout: '1ms' } }
  const first = await start(deaf)
  t.equal((await send(first, ['x'.repeat(600)])).status, 202)
  await first.stop()
  const second = await start(deaf)
  t.equal((await send(second, ['x'.repeat(600)])).status, 429)
  await second.stop()
  t.match(await (await start({ ...deaf, durable: false })).status(), { durable: false, ledger: { stdin: { sent: 0 } } })
})

t.test('while one key is stuck, what the others have finished leaves the disk, and is not repeated', async (t) => {
  const { start, go, record } = site(t)
  const first = await start(worker({ replicas: 2 }))
  await send(first, ['hold'], 'key=stuck')
  for (let round = 0; round < 20; round++) {
    await send(first, [`stuck ${round}`], 'key=stuck')
    await send(first, numbers(0, 20 - round), 'key=other&wait=delivered')
  }
  await first.stop()
  const database = new Sqlite(`${first.folder}/data/linegate.db`)
  t.same(database.prepare('SELECT sum(count) AS stored FROM messages').all([]), [{ stored: 21 }])
  database.close()
  const handled = record().length
  go()
  await untilEmpty(await start(worker({ replicas: 2 })))
  t.same(record().slice(handled), ['hold', ...numbers(0, 20).map((round) => `stuck ${round}`)])
})

t.test('a message keeps its attempts across a restart, and its place across reloads', async (t) => {
  const { start, go, record } = site(t)
  const first = await start(worker({ restart: 'never' }))
  await send(first, ['bad', 'hold', ...numbers(0, 100)])
  await first.untilState('failed')
  await first.stop()
  const second = await start(worker())
  const { run } = await second.until(({ deadLetters, unanswered }) => deadLetters === 1 && unanswered === 1)
  t.equal(run, 3, 'two more runs failed on it, and not three')
  const reload = async (processes) => {
    second.writeConfig({ storage: { dir: 'data' }, processes })
    t.equal((await second.post('/v1/reload')).status, 200)
  }
  await reload({ main: worker({ env: { VERSION: '2' } }) })
  await reload({ other: worker() })
  go()
  await reload({ main: worker() })
  t.same((await untilEmpty(second)).ledger.stdin, { sent: 102, delivered: 101, pending: 0, dropped: 1 })
  t.same(record(), ['hold', ...numbers(0, 100)])
})
