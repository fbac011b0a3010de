import t from 'tap'
import { balances, serve } from '../support/gateway.js'

const cat = (stdin = {}) => ({ command: ['cat'], stdin })
const deaf = (stdin = {}) => ({
  command: ['sleep', '600'],
  stdin,
  restart: 'never',
  stop: { grace: '0s', timeout: '100ms' },
})
const gateway = await serve(t, {
  server: { maxMessage: '1MiB' },
  processes: {
    bodies: cat(),
    refusals: cat({ queue: '1KiB' }),
    line: cat({ capacity: 16 }),
    block: cat({ flush: 'block', capacity: 32 }),
    sort: { command: ['sort'] },
    deaf: deaf(),
    full: deaf({ queue: '1KiB' }),
    jammed: deaf(),
    closed: { command: 'exec 0<&-; echo closed; exec sleep 600', restart: 'never' },
    half: { command: 'read a; read b', restart: 'never' },
  },
})
const typed = (type) => ({ headers: { 'content-type': type } })
const flushes = async (name) => (await gateway.status(name)).flushes.stdin

t.test('each kind of body becomes the right messages', async (t) => {
  const cases = [
    ['a\r\n\r\nb', 'text/plain', ['a', '', 'b']],
    ['a=1+1&b=%20\n', 'application/x-www-form-urlencoded', ['a=1+1&b=%20']],
    ['', 'text/plain', ['']],
    ['lone\rreturn', 'application/octet-stream', ['lone\rreturn']],
    ['\ufeff{ "n": 9007199254740993,\r\n "s": "a  b" }', 'application/json', ['{"n":9007199254740993,"s":"a  b"}']],
    ['[ 1.10 ]', 'application/vnd.api+json; charset="UTF-8"', ['[1.10]']],
    ['{"a": 1}\r\n\r\n  \n2\n', 'application/x-ndjson', ['{"a":1}', '2']],
    [Buffer.from([0x80, 0x20, 0xe9]), 'text/plain; charset=windows-1252', ['€ é']],
    [Buffer.from('\ufeffé\r\n😀', 'utf16le'), 'text/plain', ['é', '😀']],
  ]
  for (const [body, type, lines] of cases) {
    t.match(
      await gateway.post('bodies/messages', body, typed(type)),
      { status: 202, json: { accepted: lines.length } },
      type,
    )
  }
  t.same((await gateway.post('bodies/messages')).json, { accepted: 1 }, 'no body at all')
  t.same((await gateway.post('bodies/messages?wait=delivered', '\n', typed('application/x-ndjson'))).json, {
    accepted: 0,
    delivered: 0,
  })
  const expected = [...cases.flatMap(([, , lines]) => lines), '']
  t.same(await gateway.lines(expected.length, 'bodies'), expected)
})

t.test('a bad request names its cause, and none of it is accepted', async (t) => {
  const cases = [
    ['refusals/messages', '{"a":', typed('application/json'), 400, 'invalid_json', /ends too early/],
    ['refusals/messages', '1\n{oops}\n', typed('application/x-ndjson'), 400, 'invalid_json', /Line 2/],
    ['refusals/messages', Buffer.from([0x61, 0x0a, 0xe9]), {}, 400, 'invalid_text', /charset/],
    ['refusals/messages', 'a', typed('text/plain; charset=klingon'), 415, 'unsupported_media_type', /klingon/],
    ['refusals/messages', 'a', { headers: { 'content-encoding': 'gzip' } }, 415, 'unsupported_media_type', /gzip/],
    ['refusals/messages', 'x'.repeat(2000), {}, 413, 'too_large', /stdin\.queue/],
    ['refusals/messages', 'x'.repeat(2 ** 20 + 1), {}, 413, 'too_large', /server\.maxMessage/],
    ['refusals/messages?wait=yes', 'a', {}, 400, 'bad_request', /wait cannot be "yes".*delivered/],
    ['refusals/messages?wait=delivered&timeout=5', 'a', {}, 400, 'bad_request', /timeout.*unit/],
    ['refusals/messages?wait=delivered&timeout=9999h', 'a', {}, 400, 'bad_request', /too long/],
    ['refusal/messages', 'a', {}, 404, 'unknown_process', /nearest is "refusals"/],
    ['refusals/mesages', 'a', {}, 404, 'not_found', /openapi/],
  ]
  for (const [path, body, options, statusCode, code, message] of cases) {
    t.match(
      (await gateway.post(path, body, options)).json,
      { statusCode, code, message, error: String },
      `${code} ${message}`,
    )
  }
  t.match((await gateway.request('PATCH', 'refusals/stdin', { flush: 'often' })).json, {
    statusCode: 400,
    message: /"block"/,
  })
  t.equal((await gateway.status('refusals')).ledger.stdin.sent, 0)
})

t.test('line mode holds an unfinished line, and a message goes ahead of it', async (t) => {
  t.match(await gateway.post('line/stdin', 'one\ntw'), { status: 202, json: { buffered: 2 } })
  await gateway.post('line/messages?wait=delivered', 'whole')
  t.equal(await gateway.metric('linegate_buffered_bytes', { process: 'line', buffer: 'stdin_writer' }), 2)
  t.same((await gateway.post('line/stdin', 'o\nthr')).json, { buffered: 3 })
  t.same((await gateway.post('line/stdin/flush')).json, { flushed: 3 })
  t.same((await gateway.post('line/stdin', 'ee, past capacity')).json, { buffered: 0 })
  await gateway.post('line/stdin', '\n')
  t.same(await gateway.lines(4, 'line'), ['one', 'whole', 'two', 'three, past capacity'])
  t.match(await flushes('line'), { newline: 4, explicit: 1, capacity: 1 })
  t.same((await gateway.status('line')).ledger.stdin, { sent: 6, delivered: 6, pending: 0, dropped: 0 })
})

t.test('block mode holds all until something hands it on', async (t) => {
  await gateway.post('block/messages', 'a\nb')
  await gateway.post('block/stdin', 'c\nd')
  t.match(await gateway.status('block'), { buffers: { stdin_writer: 7 }, ledger: { stdin: { sent: 3, pending: 3 } } })
  await gateway.post('block/messages?wait=delivered', 'awaited')
  t.equal((await gateway.status('block')).buffers.stdin_writer, 1, 'the unfinished line stays')
  await gateway.post('block/stdin', '\ne')
  t.same((await gateway.request('PATCH', 'block/stdin', { flush: 'line' })).json, { flush: 'line' })
  t.same(await gateway.lines(5, 'block'), ['a', 'b', 'c', 'awaited', 'd'])
  await gateway.request('PATCH', 'block/stdin', { flush: 'block' })
  t.same((await gateway.post('block/stdin', `${'e'.repeat(30)}\nf`)).json, { buffered: 0 })
  await gateway.post('block/stdin', 'inal\n')
  await gateway.post('block/stop')
  t.same((await gateway.lines(7, 'block')).slice(5), ['e'.repeat(31), 'final'])
  t.same(await flushes('block'), { newline: 1, capacity: 1, explicit: 1, idle: 0, close: 1 })
})

t.test('a close flushes first, and afterwards the process refuses input', async (t) => {
  await gateway.post('sort/stdin', 'b\nc\na')
  t.same((await gateway.post('sort/stdin/close')).json, { flushed: 1 })
  t.same(await gateway.lines(3, 'sort'), ['a', 'b', 'c'])
  await gateway.untilState('exited', 'sort')
  for (const route of ['messages', 'stdin', 'stdin/flush', 'stdin/close']) {
    t.match(
      (await gateway.post(`sort/${route}`, 'x')).json,
      { statusCode: 409, code: 'not_running', message: /exited.*start/s },
      route,
    )
  }
})

t.test('a receipt times out while the message is pending, and fails once it is dropped', async (t) => {
  t.match((await gateway.post('deaf/messages?wait=delivered&timeout=50ms', 'a')).json, {
    statusCode: 504,
    code: 'timeout',
  })
  const waiting = gateway.post('deaf/messages?wait=delivered', 'b')
  await gateway.until(({ ledger }) => ledger.stdin.pending === 2, 'deaf')
  await gateway.post('deaf/stop')
  t.match((await waiting).json, { statusCode: 502, code: 'dropped', message: /exited/ })
  t.match((await gateway.post('half/messages?wait=delivered', '1\n2\n3')).json, {
    statusCode: 502,
    message: /read 2 of 3/,
  })
})

t.test('a full queue refuses whole bodies, and keeps what it took', async (t) => {
  t.equal((await gateway.post('full/messages', 'x'.repeat(999))).status, 202)
  const refused = await gateway.post('full/messages', `a\n${'y'.repeat(30)}`)
  t.match(refused.json, { statusCode: 429, code: 'queue_full' })
  t.equal(refused.headers.get('retry-after'), '1')
  t.same((await gateway.status('full')).ledger.stdin, { sent: 1, delivered: 0, pending: 1, dropped: 0 })
})

t.test('a flush or a close that the pipe does not take is an error', async (t) => {
  await gateway.post('jammed/messages', 'x'.repeat(200_000))
  await gateway.post('jammed/stdin', 'tail')
  t.match((await gateway.post('jammed/stdin/flush?timeout=50ms')).json, { statusCode: 504, code: 'timeout' })
  await gateway.post('jammed/stdin', 'more')
  const closing = gateway.post('jammed/stdin/close')
  await gateway.until(({ flushes }) => flushes.stdin.close === 1, 'jammed')
  await gateway.post('jammed/signal', { signal: 'SIGKILL' })
  t.match((await closing).json, { statusCode: 502, code: 'dropped' })
  t.same((await gateway.status('jammed')).ledger.stdin, { sent: 3, delivered: 0, pending: 0, dropped: 3 })

  await gateway.lines(1, 'closed')
  await gateway.post('closed/stdin', 'tail')
  t.match((await gateway.post('closed/stdin/flush')).json, { statusCode: 502, code: 'dropped' })
  t.match((await gateway.post('closed/messages', 'a')).json, { statusCode: 409, message: /stdin closed/ })
})

t.test('every ledger balances', async (t) => {
  t.ok((await gateway.get('/v1/processes')).json.processes.every(balances))
})
