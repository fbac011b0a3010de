import { writeFileSync } from 'node:fs'
import t from 'tap'
import { balances, serve } from '../support/gateway.js'
import { PATHS } from '../support/runs.js'

/** Answers with its replica's number. A line that starts with `hold` waits until a file of that name exists. */
const worker = (version = 'v1') => `while read -r line; do
  case $line in
    hold*) echo "$line" >&2; until [ -e "$line" ]; do sleep 0.02; done ;;
    crash) [ -e crashed ] || { touch crashed; exit 1; } ;;
  esac
  echo "$LINEGATE_REPLICA $line ${version}"
done`
const pool = (settings, version) => ({ command: worker(version), log: 'none', backoff: { min: '1ms' }, ...settings })
const RPC = `while read -r line; do
  case $line in *hold*) echo held >&2; until [ -e hold-rpc ]; do sleep 0.02; done ;; esac
  echo "$line" | sed "s/\\"method\\":\\"[a-z]*\\"/\\"result\\":$LINEGATE_REPLICA/"
done`
const processes = {
  paced: pool({ replicas: 3 }),
  acked: pool({ replicas: 3, ack: true }),
  keyed: pool({ replicas: 4, ack: { window: 4 } }),
  scaled: pool({ replicas: 2, ack: true, maxInstances: 5 }),
  rolled: pool({ replicas: 3 }),
  range: pool({ replicas: { min: 0, max: 3, idle: '200ms' }, ack: true }),
  after: { command: ['cat'], dependsOn: ['range'] },
  rpc: { command: RPC, protocol: 'jsonrpc', replicas: 2, log: 'none' },
  single: pool({}),
}
const gateway = await serve(t, { processes })
const release = (name) => writeFileSync(`${gateway.folder}/${name}`, '')
const untilHolding = (name, count) => gateway.until(({ read }) => read.stderr.lines >= count, name)
const ask = (name, body, query = '') => gateway.post(`${name}/requests?${query}`, body)
const outputOf = async (name, count) => {
  const isOutput = ({ stream }) => stream === 'stdout'
  return (await gateway.events((all) => all.filter(isOutput).length >= count, name)).filter(isOutput)
}
const statesOf = ({ replicas }) => replicas.map(({ replica, state }) => `${replica} ${state}`)

t.test('nothing waits behind a busy replica while another is idle', async (t) => {
  for (const name of ['paced', 'acked']) {
    await gateway.post(`${name}/messages`, `hold-${name}\nhold-${name}`)
    await untilHolding(name, 2)
    await gateway.post(`${name}/messages`, 'a\nb\nc\nd')
    t.match((await ask(name, 'e')).text, /^\d e /)
    const free = await outputOf(name, 5)
    t.same(
      free.map(({ text }) => text.split(' ')[1]),
      [...'abcde'],
    )
    t.equal(new Set(free.map(({ replica }) => replica)).size, 1)
    release(`hold-${name}`)
    const all = await outputOf(name, 7)
    t.ok(
      all.every(({ text, replica }) => text.startsWith(`${replica} `)),
      'each line carries its replica',
    )
    const status = await gateway.status(name)
    t.match(status, { state: 'running', instances: 3, pid: null })
    t.same(statesOf(status), ['0 running', '1 running', '2 running'])
  }
})

t.test('a key waits for its own messages alone, and keeps its order through a crash', async (t) => {
  await gateway.post('keyed/messages?key=a', 'hold-key')
  await gateway.post('keyed/messages?key=a', '1\n2\n3\ncrash\n4\n5\n6\n7')
  const socket = await gateway.socket('keyed/stream?format=json')
  socket.send(JSON.stringify({ type: 'send', key: 'a', text: '8' }))
  t.match((await ask('keyed', 'other', 'key=b')).text, ' other ')
  release('hold-key')
  const texts = (await outputOf('keyed', 11)).map(({ text }) => text.split(' ')[1])
  t.same(texts, ['other', 'hold-key', '1', '2', '3', 'crash', '4', '5', '6', '7', '8'])
  const { replicas, redelivered } = await gateway.until(({ restarts }) => restarts === 1, 'keyed')
  t.same(replicas.map(({ restarts }) => restarts).sort(), [0, 0, 0, 1])
  t.ok(redelivered >= 1)
  t.equal((await gateway.post(`keyed/messages?key=${'k'.repeat(256)}`, 'x')).status, 400)
})

t.test('a replica that leaves first finishes what it holds', async (t) => {
  const scale = (replicas) => gateway.post('scaled/scale', { replicas })
  t.equal((await scale(4)).json.instances, 4)
  const replies = Array.from({ length: 4 }, () => ask('scaled', 'hold-scaled'))
  await untilHolding('scaled', 4)
  const scaling = scale(1)
  await gateway.status('scaled')
  release('hold-scaled')
  t.same(
    (await Promise.all(replies)).map(({ status }) => status),
    [200, 200, 200, 200],
  )
  t.same(statesOf((await scaling).json), ['0 running'])
  for (const bad of [6, -1, 1.5, 'two']) t.equal((await scale(bad)).status, 400, String(bad))
  await scale(0)
  t.equal((await gateway.post('scaled/messages', 'waits')).status, 202)
  await scale(1)
  t.match((await outputOf('scaled', 5)).at(-1).text, 'waits')
  t.equal((await gateway.post('single/scale', { replicas: 2 })).json.code, 'not_replicated')
})

t.test('a restart and a reload replace one replica at a time, and fail no request', async (t) => {
  let isRolling = true
  const callers = ['rolled', 'rolled', 'rolled', 'single'].map(async (name) => {
    const statuses = new Set()
    while (isRolling) statuses.add((await ask(name, 'x')).status)
    return [...statuses]
  })
  t.equal((await gateway.post('rolled/restart')).json.restarts, 3)
  gateway.writeConfig({
    processes: { ...processes, rolled: pool({ replicas: 2 }, 'v2'), single: pool({ replicas: 2 }, 'v2') },
  })
  t.same((await gateway.post('/v1/reload')).json.changed, ['rolled', 'single'])
  isRolling = false
  t.same(await Promise.all(callers), [[200], [200], [200], [200]])
  for (const name of ['rolled', 'single']) {
    t.match((await ask(name, 'x')).text, / v2\n$/)
    t.same(statesOf(await gateway.status(name)), ['0 running', '1 running'])
  }
})

t.test('a range grows while work waits, and shrinks when idle', async (t) => {
  await gateway.untilState('running', 'after')
  t.same((await gateway.status('range')).replicas, [])
  await gateway.post('range/messages', 'hold-range\n'.repeat(5))
  t.equal((await untilHolding('range', 3)).instances, 3)
  release('hold-range')
  const idle = await gateway.until(({ replicas }) => replicas.length === 0, 'range')
  t.same(idle.ledger.stdin, { sent: 5, delivered: 5, pending: 0, dropped: 0 })
  t.equal((await ask('range', 'again')).text, '0 again v1\n')
  await gateway.post('range/stop')
  t.equal((await ask('range', 'x')).json.code, 'not_running')
})

t.test('a JSON-RPC call goes to the replica with the fewest open', async (t) => {
  const call = async (method) => (await ask('rpc', { jsonrpc: '2.0', id: 1, method })).json.result
  const held = call('hold')
  await untilHolding('rpc', 1)
  const others = [await call('a'), await call('b'), await call('c')]
  release('hold-rpc')
  t.same(others, Array(3).fill(1 - (await held)))
})

t.test('raw stdin needs one child', async (t) => {
  for (const path of ['stdin', 'stdin/flush', 'stdin/close']) {
    t.match((await gateway.post(`acked/${path}`, 'x')).json, { statusCode: 409, code: 'replicated' })
  }
  t.ok((await gateway.get('/v1/processes')).json.processes.every(balances))
})

for (const [path, options] of PATHS) {
  t.test(`on ${path}, a stop works through what is pending`, async (t) => {
    const own = await serve(t, { processes: { main: pool({ replicas: 2, ack: { window: 8 } }) } }, options)
    await own.untilState('running')
    await own.post('main/messages', 'job\n'.repeat(300))
    const { json } = await own.post('main/stop')
    t.match(json, { state: 'stopped', instances: 0, ledger: { stdin: { delivered: 300, pending: 0 } } })
  })
}
