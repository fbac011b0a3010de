// Whatever bytes a child prints, and however its writes are cut, the same lines come out.
import t from 'tap'
import { serve, textsOf } from '../support/gateway.js'
import { endsRun, eventsOfRuns, PATHS } from '../support/runs.js'
import { needs } from '../support/system.js'

const JSON_LINES = Array.from({ length: 147 }, (_, n) => JSON.stringify({ n, text: 'é😀' }))
const latin1 = (text) => Buffer.from(text, 'latin1')
const utf16 = (text) => Buffer.from(text, 'utf16le')
const partial = (text, more) => ({ text, partial: true, ...more })
const base64 = (text) => latin1(text).toString('base64')
const INSIDE_A_LINE = ['a\rdata: forged', 'b\0c', 'd\u2028id: 9\u2029e', 'event: x\r\rretry: 1']

/** What it shows, the child's bytes, the lines that they make, and the process's stdout settings. */
const CASES = [
  ['147 JSON lines arrive whole', Buffer.from(`${JSON_LINES.join('\n')}\n`), JSON_LINES],
  ['a last line with no newline is partial', latin1('a\nlast'), ['a', partial('last')]],
  [
    'an invalid byte spoils only its own line',
    latin1('caf\xe9\nnext\n'),
    [{ text: 'caf\uFFFD', base64: base64('caf\xe9') }, 'next'],
  ],
  ['an exit inside a character keeps its bytes', latin1('a\xf0\x9f'), [partial('a\uFFFD', { base64: 'YfCf' })]],
  ['a leading mark and CRLF endings go', Buffer.from('\uFEFFa\r\n\r\nb\n'), ['a', '', 'b']],
  ['a later mark and a second CR stay', Buffer.from('a\r\r\n\uFEFFb\n'), ['a\r', '\uFEFFb']],
  ['a mark alone makes no line', Buffer.from('\uFEFF'), []],
  ['windows-1252 has a euro sign', latin1('\x80 5\n'), ['€ 5'], { encoding: 'windows-1252' }],
  [
    'UTF-16LE is cut at whole units',
    utf16('\uFEFF上\u0a41\u0100\r\n😀\n'),
    ['上\u0a41\u0100', '😀'],
    { encoding: 'utf-16le' },
  ],
  ['UTF-16BE is too', utf16('\u0100\u0a41\n😀\n').swap16(), ['\u0100\u0a41', '😀'], { encoding: 'utf-16be' }],
  ['Shift_JIS keeps its second bytes', latin1('\x95\x5c\x8e\xa6\n'), ['表示'], { encoding: 'shift_jis' }],
  [
    'a long line is cut between characters',
    Buffer.from('ab😀😀c\n'),
    [partial('ab'), partial('😀'), '😀c'],
    { maxLine: 5 },
  ],
  ['CR, NUL and U+2028 end no line', Buffer.from(`${INSIDE_A_LINE.join('\n')}\n`), INSIDE_A_LINE],
]

const inOneWrite = (bytes) => ['sh', '-c', 'printf %s "$0" | base64 -d', bytes.toString('base64')]

/** It lets the gateway read each byte before the next, or the pipe would join them again. */
const ONE_BYTE_A_READ = `
import fcntl, os, sys, termios, time
for byte in bytes.fromhex(sys.argv[1]):
    os.write(1, bytes([byte]))
    while any(fcntl.ioctl(1, termios.FIONREAD, bytes(4))): time.sleep(0.0001)
`
const byteByByte = (bytes) => ['python3', '-c', ONE_BYTE_A_READ, bytes.toString('hex')]

const shapeOf = ({ text, partial, base64 }) =>
  partial || base64 ? { text, ...(partial && { partial }), ...(base64 && { base64 }) } : text
const linesIn = (events) => events.filter(({ type }) => type === 'line').map(shapeOf)

async function checkCases(t, commandFor, options) {
  const processes = CASES.map(([, bytes, , stdout], n) => [`p${n}`, { command: commandFor(bytes), stdout }])
  const gateway = await serve(t, { processes: Object.fromEntries(processes) }, options)
  for (const [n, [behaviour, , lines]] of CASES.entries()) {
    const events = await eventsOfRuns(gateway, `p${n}`)
    t.strictSame(linesIn(events), lines, behaviour)
    t.match(events.at(-1), { state: 'exited', code: 0, seq: lines.length + 3 }, 'and the end of the run comes last')
  }
  t.equal(await gateway.metric('linegate_invalid_lines_total', { stream: 'stdout' }), 2)
}

for (const [path, options] of PATHS) t.test(`in one write, on ${path}`, (t) => checkCases(t, inOneWrite, options))

t.test('one byte a read', needs('python3'), (t) => checkCases(t, byteByByte))

t.test('what is inside a line stays inside it', async (t) => {
  const command = inOneWrite(Buffer.from(`${INSIDE_A_LINE.join('\n')}\n`))
  const gateway = await serve(t, { processes: { main: { command } } })
  await gateway.untilState('exited')
  const raw = await gateway.socket('main/stream?after=0')
  t.equal((await raw.closed).code, 1000)
  t.strictSame(raw.items, INSIDE_A_LINE, 'on a raw WebSocket')
  const json = await gateway.socket('main/stream?after=0&format=json')
  await json.find(endsRun)
  t.strictSame(textsOf(json.items), INSIDE_A_LINE, 'on a JSON one')
  t.equal((await gateway.get('main/stream?after=0')).text, `${INSIDE_A_LINE.join('\n')}\n`, 'over plain HTTP')

  const responses = await Promise.all([
    fetch(gateway.urlOf('main/stream?after=0&format=json')),
    fetch(gateway.urlOf('main/stream?after=0'), { headers: { accept: 'text/event-stream' } }),
  ])
  await gateway.stop()
  // An SSE parser ends a line at a lone CR too.
  const [ndjson, sse] = await Promise.all(responses.map(async (one) => (await one.text()).split(/\r\n?|\n/)))
  t.strictSame(textsOf(ndjson.filter(Boolean).map((line) => JSON.parse(line))), INSIDE_A_LINE, 'as NDJSON')
  const data = sse.filter((line) => line.startsWith('data:')).map((line) => JSON.parse(line.slice(5)))
  t.strictSame(textsOf(data), INSIDE_A_LINE, 'as SSE')
  t.same(
    sse.filter((line) => !/^(data: ?\{|id: ?\w+:\d+$|$)/.test(line)),
    [],
    'with no forged field',
  )
})

t.test('each run and each stream is decoded by itself', async (t) => {
  const gateway = await serve(t, {
    processes: {
      runs: { command: String.raw`printf '\357\273\277a\ntail'; exit 1`, maxRestarts: 1, backoff: { min: '1ms' } },
      streams: { command: String.raw`printf a; printf '\200\n' >&2; printf 'b\n'`, stdout: { encoding: 'latin1' } },
    },
  })
  t.strictSame(linesIn(await eventsOfRuns(gateway, 'runs', 2)), ['a', partial('tail'), 'a', partial('tail')])
  const lines = (await eventsOfRuns(gateway, 'streams')).filter(({ type }) => type === 'line')
  t.same(Object.fromEntries(lines.map(({ stream, text }) => [stream, text])), { stdout: 'ab', stderr: '€' })
})
