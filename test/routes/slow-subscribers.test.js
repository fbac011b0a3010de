import t from 'tap'
import { balances, serve } from '../support/gateway.js'
import { follow } from '../support/http-stream.js'

// Far more than the kernel's socket buffers hold.
const COUNT = 30_000
const flood = (stdout) => ({
  command: `read _; seq -f '%01000.0f' ${COUNT}; read _`,
  stdout: { history: '256KiB', ...stdout },
})
const gateway = await serve(t, {
  processes: {
    block: flood({ stallTimeout: '5m' }),
    stall: flood({ stallTimeout: '2s' }),
    skip: flood({ slow: 'skip' }),
    choose: flood({ stallTimeout: '5m' }),
    vanish: flood({ stallTimeout: '5m' }),
  },
})

async function pausedSocket(path) {
  const socket = await gateway.socket(path)
  socket.ws.pause()
  return socket
}
const isEveryLine = (lines) => lines.length === COUNT && lines.every((line, index) => Number(line) === index + 1)
const untilAllRead = (name) => gateway.until(({ read }) => read.stdout.lines === COUNT, name)

t.test('with block, the child waits for the slowest, who misses nothing', async (t) => {
  const socket = await pausedSocket('block/stream')
  await gateway.post('block/messages', 'go')
  const held = await gateway.until(({ backpressure }) => backpressure, 'block')
  t.ok(held.ledger.output.pending > 0 && balances(held))
  t.ok(held.buffers.history < 400_000)
  socket.ws.resume()
  t.ok(isEveryLine(await socket.first(COUNT)))
  t.same((await gateway.status('block')).ledger.output, { sent: COUNT, delivered: COUNT, pending: 0, dropped: 0 })
  t.ok((await gateway.metric('linegate_backpressure_seconds_total', { process: 'block' })) > 0)
})

t.test('those that take nothing are closed, and what they never got is counted', async (t) => {
  const [socket, response] = [await pausedSocket('stall/stream'), await follow(gateway, 'stall/stream')]
  response.response.pause()
  await gateway.post('stall/messages', 'go')
  t.equal((await untilAllRead('stall')).subscribers, 0)
  socket.ws.resume()
  response.response.resume()
  t.equal((await socket.closed).code, 4008)
  t.equal(await response.complete, false)
  const status = await gateway.until(({ ledger }) => ledger.output.pending === 0, 'stall')
  t.ok(
    status.drops.output.stalled > 0 && status.drops.output.stalled === status.ledger.output.dropped && balances(status),
  )
})

t.test('with skip, the child never waits: events get a gap, and raw is closed', async (t) => {
  const [events, raw] = [await pausedSocket('skip/stream?format=json'), await pausedSocket('skip/stream')]
  await gateway.post('skip/messages', 'go')
  await untilAllRead('skip')
  events.ws.resume()
  raw.ws.resume()
  await events.find(({ text }) => Number(text) === COUNT)
  const [hello, ...rest] = events.items
  const covered = rest.reduce(
    (last, event) => ((event.from ?? event.seq) === last + 1 ? (event.to ?? event.seq) : -1),
    hello.seq,
  )
  t.equal(covered, hello.seq + COUNT, 'lines and gaps cover every seq once')
  t.ok(rest.some(({ type }) => type === 'gap'))
  t.equal((await raw.closed).code, 4010)
  t.ok(raw.items.every((line, index) => Number(line) === index + 1))
  const status = await gateway.status('skip')
  t.equal(status.ledger.output.delivered, raw.items.length + rest.filter(({ type }) => type === 'line').length)
  t.ok(status.drops.output.overrun > 0 && balances(status))
})

t.test('one subscriber may choose skip while another blocks', async (t) => {
  await pausedSocket('choose/stream?format=json&slow=skip')
  const reader = await gateway.socket('choose/stream')
  await gateway.post('choose/messages', 'go')
  t.ok(isEveryLine(await reader.first(COUNT)))
})

t.test('one that vanishes frees the child at once', async (t) => {
  const socket = await pausedSocket('vanish/stream')
  await gateway.post('vanish/messages', 'go')
  await gateway.until(({ backpressure }) => backpressure, 'vanish')
  socket.ws.terminate()
  const status = await untilAllRead('vanish')
  t.ok(status.drops.output.disconnected > 0 && status.ledger.output.pending === 0 && balances(status))
})
