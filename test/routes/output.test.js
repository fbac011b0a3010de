import t from 'tap'
import { serve, textsOf } from '../support/gateway.js'
import { follow } from '../support/http-stream.js'

const gateway = await serve(t, {
  processes: {
    mixed: { command: 'echo 1; echo 2; read _; echo oops >&2; read _; echo 3; read _', log: 'none' },
    done: { command: ['seq', '2500'] },
    failed: { command: 'echo last; exit 3', restart: 'never' },
    short: { command: ['seq', '5000'], stdout: { history: '2KiB' } },
    cat: { command: ['cat'] },
    ends: { command: 'read _; echo bye' },
  },
})
for (const count of [2, 3]) {
  await gateway.lines(count, 'mixed')
  await gateway.post('mixed/messages', 'go')
}
await gateway.lines(4, 'mixed')
await Promise.all([
  gateway.untilState('exited', 'done'),
  gateway.untilState('exited', 'short'),
  gateway.untilState('failed', 'failed'),
])
const page = async (path) => (await gateway.get(path)).json
const numbers = (count) => Array.from({ length: count }, (_, index) => String(index + 1))
const SSE = { accept: 'text/event-stream' }

t.test('pages follow one another', async (t) => {
  const events = []
  const sizes = []
  for (let query = ''; sizes.at(-1) !== 0; ) {
    const { epoch, next, events: more } = await page(`done/output?${query}`)
    events.push(...more)
    sizes.push(more.length)
    query = `after=${next}&epoch=${epoch}`
  }
  t.same(sizes, [1000, 1000, 503, 0])
  t.same(
    events.map(({ seq }) => String(seq)),
    numbers(2503),
  )
  t.same(textsOf(events), numbers(2500))
  t.match(events.at(-1), { type: 'state', state: 'exited', run: 1, pid: Number, code: 0, signal: null, time: /Z$/ })
  t.same(Object.keys(events[2]), ['type', 'seq', 'time', 'stream', 'text'])
})

t.test('tail, limit and streams choose what is on a page', async (t) => {
  t.same(textsOf((await page('mixed/output')).events), ['1', '2', 'oops', '3'])
  t.same(textsOf((await page('mixed/output?tail=2')).events), ['oops', '3'])
  t.same(textsOf((await page('mixed/output?tail=2&streams=stdout')).events), ['2', '3'])
  t.same(textsOf((await page('mixed/output?streams=stderr')).events), ['oops'])
  t.same((await page('mixed/output?tail=0')).events, [])
  t.match(await page('done/output?after=10&limit=1'), { events: [{ seq: 11, text: '9' }], next: 11 })
})

t.test('a long poll answers at the first event, or empty when its time is up', async (t) => {
  const { next } = await page('cat/output')
  t.match(await page(`cat/output?after=${next}&wait=20ms`), { next })
  const polling = page(`cat/output?after=${next}&wait=1m`)
  await gateway.post('cat/messages', 'news')
  t.same(textsOf((await polling).events), ['news'])
})

t.test('what history no longer has is a gap', async (t) => {
  const { events } = await page('short/output?after=0')
  t.same(events[0], { type: 'gap', from: 1, to: events[1].seq - 1, reason: 'overrun' })
  t.equal(textsOf(events).at(-1), '5000')
  t.ok((await gateway.status('short')).buffers.history <= 2048)
  t.equal((await page('short/output')).events[0].type, 'line', 'a reader that names no position has missed nothing')
  for (const query of ['after=99999', 'after=3&epoch=other']) {
    t.same(
      (await page(`short/output?${query}`)).events.slice(0, 2),
      [{ type: 'gap', reason: 'epoch' }, events[1]],
      query,
    )
  }
  t.same((await (await gateway.socket('short/stream?format=json&after=0')).first(3)).slice(1), events.slice(0, 2))
  t.match(await (await gateway.socket('short/stream?after=0')).closed, { code: 4010 })
  t.equal(await (await follow(gateway, 'short/stream?after=0')).complete, false)
})

t.test('a bad parameter is named, before any handshake', async (t) => {
  for (const query of [
    'after=-1',
    'after=x',
    'after=1.5',
    'tail=1&tail=2',
    'limit=0',
    'limit=10001',
    'wait=soon',
    'streams=stdin',
  ]) {
    t.match(
      await page(`done/output?${query}`),
      { statusCode: 400, message: `parameter ${query.split('=')[0]} ` },
      query,
    )
  }
  await t.rejects(gateway.socket('done/stream?format=xml'), { status: 400, json: { message: /raw or json/ } })
  await t.rejects(gateway.socket('nobody/stream'), { status: 404 })
  await t.rejects(gateway.socket('/'), { status: 404, json: { message: /just one process/ } })
  await t.rejects(gateway.socket('done/output'), { status: 400, json: { message: /not a WebSocket/ } })
  t.equal((await gateway.get('done/stream', { headers: { ...SSE, 'last-event-id': 'soon' } })).status, 400)
})

t.test('a raw stream has stdout alone and ends with the process', async (t) => {
  t.same(await (await gateway.socket('mixed/stream?after=0')).first(3), ['1', '2', '3'])
  t.same(await (await gateway.socket('mixed/stream?tail=2&streams=stdout,stderr')).first(2), ['oops', '3'])
  for (const [name, code, lines] of [
    ['done', 1000, numbers(2500)],
    ['failed', 1011, ['last']],
  ]) {
    const socket = await gateway.socket(`${name}/stream?after=0`)
    t.same([(await socket.closed).code, socket.items], [code, lines])
    const response = await follow(gateway, `${name}/stream?after=0`)
    t.same([await response.complete, response.items], [code === 1000, lines])
  }
})

t.test('a stream of events opens with hello and outlasts the run', async (t) => {
  const { epoch, next } = await page('ends/output')
  const [socket, ndjson] = [
    await gateway.socket('ends/stream?format=json'),
    await follow(gateway, 'ends/stream?format=json'),
  ]
  t.equal(ndjson.headers['content-type'], 'application/x-ndjson')
  await gateway.post('ends/messages', 'go')
  await socket.find(({ state }) => state === 'exited')
  await gateway.post('ends/start')
  const events = await socket.first(5)
  t.same(events[0], { type: 'hello', process: 'ends', epoch, seq: next })
  t.same(
    events.slice(1).map(({ seq, text, state }) => [seq - next, text ?? state]),
    [
      [1, 'bye'],
      [2, 'exited'],
      [3, 'starting'],
      [4, 'running'],
    ],
  )
  t.same(
    (await ndjson.first(5)).map((line) => JSON.parse(line)),
    events,
  )
})

t.test('SSE resumes from Last-Event-ID, which overrides the query', async (t) => {
  const { epoch } = await page('done/output?limit=1')
  const live = await follow(gateway, 'done/stream', SSE)
  t.equal((await live.first(1))[0], `id: ${epoch}:2503`)
  const resumed = await follow(gateway, 'done/stream?tail=1&after=5', { ...SSE, 'last-event-id': `${epoch}:100` })
  t.match(await resumed.first(5), [`id: ${epoch}:100`, /^data: {"type":"hello"/, '', `id: ${epoch}:101`, /"text":"99"/])
  const stale = await follow(gateway, 'done/stream', { ...SSE, 'last-event-id': 'earlier:100' })
  t.match(await stale.first(7), [
    `id: ${epoch}:0`,
    /hello/,
    '',
    `id: ${epoch}:0`,
    /"reason":"epoch"/,
    '',
    `id: ${epoch}:1`,
  ])
})

t.test('each subscriber counts, pages and HEAD do not, and a closed one is gone', async (t) => {
  const before = (await gateway.status('cat')).ledger.output.sent
  const readers = [
    await gateway.socket('cat/stream'),
    await follow(gateway, 'cat/stream'),
    await follow(gateway, 'cat/stream', SSE),
  ]
  t.equal((await gateway.request('HEAD', 'cat/stream')).status, 200)
  await gateway.post('cat/messages', 'counted')
  await Promise.all(readers.map((reader) => reader.find((text) => text.includes('counted'))))
  await page('cat/output')
  t.match(await gateway.status('cat'), {
    subscribers: 3,
    ledger: { output: { sent: before + 3, delivered: before + 3 } },
  })
  readers[0].ws.terminate()
  for (const reader of readers.slice(1)) reader.response.destroy()
  await t.resolves(gateway.until(({ subscribers }) => subscribers === 0, 'cat'))
})
