// SIGKILL cannot show that 202 comes after the sync, since the kernel keeps what was written. The system calls can.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { attachGateway, CLI_ARGS, spawnClean, tempFolder } from '../support/gateway.js'
import { needsNats, startNats, untilReady } from '../support/nats.js'
import { childrenOf } from '../support/runs.js'
import { eventually, killIfAlive } from '../support/wait.js'

const CALLS = 'read,write,writev,pwrite64,fsync,fdatasync'
const DEAF = { command: ['sleep', '600'], stop: { timeout: '1ms' } }
const processes = {
  main: DEAF,
  rpc: { ...DEAF, protocol: 'jsonrpc' },
  routed: { ...DEAF, protocol: 'routed' },
  echo: { command: ['cat'] },
  failing: { command: 'read -r line; exit 1', ack: { attempts: 1 }, backoff: { min: '1ms' } },
}

async function startTraced(t, folder, node, config) {
  writeFileSync(`${folder}/${node}.json`, JSON.stringify(config))
  // A file for each thread, in which each call has its start, its duration and the names of its descriptors.
  const trace = ['-ff', '-ttt', '-T', '-y', '-s', '20000', '--seccomp-bpf', '-e', CALLS, '-o', `${folder}/trace`]
  const command = [process.execPath, ...CLI_ARGS, 'serve', '--port', '0', '--config', `${folder}/${node}.json`]
  const gateway = await attachGateway(t, spawnClean('strace', [...trace, ...command]))
  const [pid] = childrenOf(gateway.pid)
  gateway.stop = (signal = 'SIGTERM') => {
    killIfAlive(pid, signal)
    return gateway.exited
  }
  await untilReady(gateway)
  return gateway
}

function callsIn(folder) {
  return readdirSync(folder)
    .filter((name) => name.startsWith('trace.'))
    .flatMap((name) => [...readFileSync(`${folder}/${name}`, 'utf8').matchAll(/^([\d.]+) (\w+)\((.*) <([\d.]+)>$/gm)])
    .map(([, start, name, text, took]) => ({ start: Number(start), end: Number(start) + Number(took), name, text }))
    .sort((a, b) => a.start - b.start)
}

/** What happened to `stored` between the request that names `way` and the first write of `answer`. */
function stepsOf(calls, { way, stored, answer }) {
  const after = (step, matches) => step && calls.find((call) => call.start >= step.end && matches(call))
  const isLog = ({ text }) => /^\d+<[^>]*linegate\.db-wal>/.test(text)
  const request = calls.find(({ name, text }) => name === 'read' && text.includes(`x-way: ${way}\\r`))
  const written = after(request, (call) => call.name === 'pwrite64' && isLog(call) && call.text.includes(stored))
  const synced = after(written, (call) => call.name.endsWith('sync') && isLog(call) && call.text.endsWith('= 0'))
  const answered = after(request, ({ name, text }) => name.startsWith('write') && text.includes(answer))
  return Object.entries({ written: written?.end, synced: synced?.end, answered: answered?.start })
    .filter(([, time]) => time)
    .sort(([, a], [, b]) => a - b)
    .map(([step]) => step)
}

t.test('every way in answers after the sync, through any gateway', needsNats('strace'), async (t) => {
  const [folder, nats] = [tempFolder(t), await startNats(t)]
  const cluster = (node) => ({ servers: [nats.url], node })
  const [owner, other] = await Promise.all([
    startTraced(t, folder, 'owner', { cluster: cluster('owner'), storage: { dir: 'data' }, processes }),
    startTraced(t, folder, 'other', { cluster: cluster('other'), processes: {} }),
  ])
  await eventually(
    async () => (await other.get('/v1/processes')).json.processes.filter(({ state }) => state === 'running'),
    ({ length }) => length === Object.keys(processes).length,
  )
  const ways = []
  for (const [node, gateway] of Object.entries({ owner, other })) {
    /** `prepare` is given a text that must be stored, and gives the request. */
    const post = async (name, prepare, answer = 'HTTP/1.1 202') => {
      const way = `${name} at ${node}`
      const stored = `stored-${ways.length}-text`
      const [path, body, key] = await prepare(stored)
      await gateway.post(path, body, { headers: { 'x-way': way, ...(key && { 'idempotency-key': key }) } })
      ways.push({ way, stored, answer })
    }
    await post('messages', (text) => ['main/messages', text])
    await post('messages with a key', (text) => ['main/messages', text, `key ${ways.length}`])
    await post('the key of messages', (key) => ['main/messages', 'hello', key])
    await post('a raw line', (text) => ['main/stdin', `${text}\n`])
    await post('an unfinished line', (text) => ['main/stdin', text])
    await post('a notification', (method) => ['rpc/requests', { jsonrpc: '2.0', method }])
    await post('an address', (type) => ['/v1/addresses/routed/messages', { type }])
    await post('the key of an address', (key) => ['/v1/addresses/routed/messages', { type: 'hello' }, key])
    await post('the key of a request, before the pipe', (key) => ['echo/requests', 'question', key], '"question\\n"')
    await post('a retry of dead letters', async (text) => {
      await gateway.post('failing/messages?wait=delivered', text)
      // This waits for a sync, so that all that is written later belongs to the retry.
      await gateway.post('main/messages', 'hello')
      return ['failing/dead-letters/retry']
    })

    const [way, text] = [`a WebSocket at ${node}`, `stored-${ways.length}-text`]
    const socket = await gateway.socket('echo/stream?format=json', { headers: { 'x-way': way } })
    socket.send({ type: 'send', id: 1, text })
    await socket.find(({ type }) => type === 'ack')
    ways.push({ way, stored: text, answer: '\\"type\\":\\"ack\\"' })
  }
  await other.stop()
  await owner.stop()
  const calls = callsIn(folder)
  for (const way of ways) t.same(stepsOf(calls, way), ['written', 'synced', 'answered'], way.way)
})
