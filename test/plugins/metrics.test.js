import { readFileSync } from 'node:fs'
import t from 'tap'
import { ROOT, runProgram, serve } from '../support/gateway.js'
import { needs } from '../support/system.js'

const direction = ['stdin', 'output', 'routed']
const stream = ['stdout', 'stderr']
const DROPS = {
  stdin: ['exited'],
  output: ['overrun', 'stalled', 'disconnected'],
  routed: ['unknown_address', 'queue_full', 'exited', 'forged_src', 'malformed'],
}
const SERIES = [
  ...['messages_sent_total', 'messages_delivered_total', 'messages_pending'].map((name) => [name, { direction }]),
  ...Object.entries(DROPS).map(([one, reason]) => ['messages_dropped_total', { direction: [one], reason }]),
  [
    'buffered_bytes',
    { buffer: ['stdin_writer', 'stdin_queue', 'stdin_pipe', 'partial_line', 'history', 'subscribers'] },
  ],
  ['flushes_total', { direction: ['stdin', 'output'], reason: ['newline', 'capacity', 'explicit', 'idle', 'close'] }],
  ...['read_lines_total', 'read_bytes_total', 'invalid_lines_total'].map((name) => [name, { stream }]),
  ...['count', 'sum'].flatMap((part) => [
    [`delivery_seconds_${part}`, { direction }],
    [`request_seconds_${part}`, {}],
  ]),
  ...['subscribers', 'backpressure_seconds_total', 'process_up', 'process_restarts_total'].map((name) => [name, {}]),
  ...['process_cpu_seconds_total', 'process_resident_bytes'].map((name) => [name, {}]),
]

const combinations = (labels) =>
  Object.entries(labels).reduce(
    (sofar, [label, values]) => sofar.flatMap((pairs) => values.map((value) => `${pairs},${label}="${value}"`)),
    [''],
  )

const processes = {
  main: { command: ['cat'], start: 'manual' },
  own: { command: ['cat'], mode: 'per-connection', start: 'manual' },
  'a.routed-one': { command: ['cat'], protocol: 'routed', start: 'manual' },
}
const gateway = await serve(t, { routing: { hold: '0ms' }, processes })
const scrape = async () => (await gateway.get('/metrics')).text
const ours = (text) => text.split('\n').filter((line) => line.startsWith('linegate_'))
const namesIn = (text) => ours(text).map((line) => line.replace(/ \S+$/, ''))
const atStart = await scrape()

t.test('every series exists at 0 from the start, labelled with its process', async (t) => {
  const lines = new Set(ours(atStart))
  for (const process of Object.keys(processes)) {
    const expected = SERIES.flatMap(([name, labels]) =>
      combinations(labels).map((pairs) => `linegate_${name}{process="${process}"${pairs}} 0`),
    )
    t.same(
      expected.filter((line) => !lines.has(line)),
      [],
      process,
    )
  }
  t.same(
    [...lines].filter((line) => !/process="[^"]+".* 0$/.test(line)),
    [],
  )
  t.match(atStart, /^process_resident_memory_bytes \d+/m, "the gateway's own stand beside them")
})

t.test('traffic changes the numbers, and adds no series', async (t) => {
  await gateway.post('main/start')
  await gateway.post('main/restart')
  await gateway.socket('main/stream')
  await gateway.post('main/requests', 'hello')
  await gateway.post('main/stdin', Buffer.from([0xff, 10]))
  await gateway.post('a.routed-one/start')
  await gateway.post('a.routed-one/messages', { dest: 'chosen-by-a-child', body: {} })
  await gateway.post('/v1/addresses/chosen-by-a-client/messages', {})
  const client = await gateway.socket('/v1/addresses/client/socket')
  client.send({ dest: 'nobody', body: { msg_id: 1 } })
  await client.first(1)
  await gateway.until(({ ledger }) => ledger.output.delivered === 2)
  await gateway.until(({ ledger }) => ledger.routed.dropped === 1, 'a.routed-one')

  const expected = {
    read_lines_total: 2,
    read_bytes_total: 8,
    invalid_lines_total: 1,
    subscribers: 1,
    process_up: 1,
    process_restarts_total: 1,
    request_seconds_count: 1,
    delivery_seconds_count: 4,
  }
  for (const [name, value] of Object.entries(expected)) {
    t.equal(await gateway.metric(`linegate_${name}`, { process: 'main' }), value, name)
  }
  t.ok((await gateway.metric('linegate_process_resident_bytes', { process: 'main' })) > 0)
  t.same(namesIn(await scrape()), namesIn(atStart))
})

t.test('the whole scrape passes promtool, before and after', needs('promtool'), async (t) => {
  for (const input of [atStart, await scrape()]) {
    t.same(await runProgram('promtool', ['check', 'metrics'], { input }), { code: 0, stdout: '', stderr: '' })
  }
})

t.test('the manual has every metric', async (t) => {
  const manual = readFileSync(`${ROOT}/docs/metrics.md`, 'utf8')
  const names = atStart.match(/(?<=^# TYPE )linegate_\w+/gm)
  t.same(
    names.filter((name) => !manual.includes(`\`${name}\``)),
    [],
  )
})
