import t from 'tap'
import { serve } from '../support/gateway.js'
import { gate, openGate } from '../support/runs.js'

const gateway = await serve(t, {
  server: { maxMessage: '1MiB' },
  processes: {
    cat: { command: ['cat'] },
    small: { command: ['cat'], stdin: { queue: '1KiB' } },
    deaf: { command: ['sleep', '600'], restart: 'never' },
    stopped: { command: ['cat'], start: 'manual' },
    late: { command: `${gate('late')}; exec cat`, stdin: { queue: '4KiB' } },
    gone: { command: `${gate('gone')}; exec cat`, stdin: { queue: '1KiB' } },
  },
})
const frameOfType = (socket, type, id) => socket.find((frame) => frame.type === type && frame.id === id)

t.test('a raw frame is a text body', async (t) => {
  const socket = await gateway.socket('cat/stream')
  for (const frame of ['one', 'two\r\nthree\n', '', Buffer.from('é')]) socket.send(frame)
  t.same(await socket.first(5), ['one', 'two', 'three', '', 'é'])
  socket.ws.close()
})

t.test('a send with an id is acknowledged once the child has read it, or it is dropped', async (t) => {
  const socket = await gateway.socket('cat/stream?format=json')
  socket.send({ type: 'send', text: 'no id' })
  socket.send({ type: 'send', id: 0, text: 'a\nb' })
  socket.send({ type: 'send', id: 'x', text: 'c' })
  await frameOfType(socket, 'ack', 'x')
  t.same(
    socket.items.filter(({ type }) => type === 'ack'),
    [
      { type: 'ack', id: 0, status: 'delivered' },
      { type: 'ack', id: 'x', status: 'delivered' },
    ],
  )

  const toDeaf = await gateway.socket('deaf/stream?format=json')
  toDeaf.send({ type: 'send', id: 7, text: 'unread' })
  await gateway.until(({ buffers }) => buffers.stdin_pipe > 0, 'deaf')
  t.notOk(toDeaf.items.some(({ type }) => type === 'ack'))
  await gateway.post('deaf/signal', { signal: 'SIGKILL' })
  t.same(await frameOfType(toDeaf, 'ack', 7), { type: 'ack', id: 7, status: 'dropped', reason: 'exited' })
})

t.test('a JSON socket outlives frames that cannot be used', async (t) => {
  const socket = await gateway.socket('cat/stream?format=json')
  const bad = [
    '{oops',
    '[]',
    '{"type":"shout"}',
    '{"type":"send","id":1,"text":5}',
    '{"type":"send","id":{},"text":"a"}',
  ]
  for (const frame of bad) socket.send(frame)
  socket.send({ type: 'send', id: 2, text: 'fine' })
  await frameOfType(socket, 'ack', 2)
  const errors = socket.items.filter(({ type }) => type === 'error').map(({ code, id }) => [code, id])
  t.same(errors, [
    ['invalid_json', undefined],
    ['invalid_json', undefined],
    ['bad_request', undefined],
    ['bad_request', 1],
    ['bad_request', undefined],
  ])

  const toStopped = await gateway.socket('stopped/stream?format=json')
  toStopped.send({ type: 'send', id: 3, text: 'a' })
  t.match(await frameOfType(toStopped, 'error', 3), { code: 'not_running' })
})

t.test('a raw socket is closed with the reason', async (t) => {
  const closeAfter = async (name, ...frames) => {
    const socket = await gateway.socket(`${name}/stream`)
    for (const frame of frames) socket.send(frame)
    return socket.closed
  }
  t.match(await closeAfter('stopped', 'a'), { code: 1008, reason: /not_running/ })
  t.match(await closeAfter('small', 'x'.repeat(2000), 'must not take its place'), { code: 1009, reason: /queue/ })
  t.match(await closeAfter('small', 'x'.repeat(2 ** 20 + 1)), { code: 1009 })
  t.match(await closeAfter('small', Buffer.from([0xff, 0x41])), { code: 1007, reason: /invalid_text/ })
  t.equal((await gateway.status('small')).ledger.stdin.sent, 0)
})

t.test('a full queue stops the reading of a socket, and loses nothing', async (t) => {
  const socket = await gateway.socket('late/stream')
  const lines = Array.from({ length: 5000 }, (_, n) => String(n).padEnd(99, '.'))
  for (const line of lines) socket.send(line)
  const { ledger } = await gateway.until(({ buffers }) => buffers.stdin_pipe === 4000, 'late')
  t.same(ledger.stdin, { sent: 40, delivered: 0, pending: 40, dropped: 0 })
  openGate(gateway, 'late')
  t.same(await socket.first(lines.length), lines)
})

t.test('frames that wait for room still arrive after their sender has closed', async (t) => {
  const socket = await gateway.socket('gone/stream')
  const lines = Array.from({ length: 100 }, (_, n) => String(n).padEnd(99, '.'))
  for (const line of lines) socket.send(line)
  socket.ws.close()
  await gateway.until(({ buffers }) => buffers.stdin_pipe === 1000, 'gone')
  openGate(gateway, 'gone')
  t.same(await gateway.lines(lines.length, 'gone'), lines)
})
