// Subscribers that stall, vanish, come back late or cannot wait.
import { connect } from 'node:net'
import t from 'tap'
import WebSocket from 'ws'
import { balances, serve, serveOne, textsOf } from '../support/gateway.js'
import { endsRun, handshakeFor, numbers } from '../support/runs.js'
import { eventOf } from '../support/wait.js'

const PADDING = '.'.repeat(200)
const counting = ['seq', '-f', `%.0f ${PADDING}`, 'inf']

t.test('one that stops reading is closed, and the others miss nothing', async (t) => {
  const stdout = { history: '256KiB', stallTimeout: '2s' }
  const gateway = await serveOne(t, counting, { start: 'manual', stop: { grace: '0ms' }, stdout })
  const stalled = await gateway.socket('main/stream')
  stalled.ws.pause()
  const reader = new WebSocket(gateway.urlOf('main/stream').replace('http', 'ws'))
  const seen = { lines: 0, wrong: 0 }
  reader.on('message', (frame) => {
    if (Number.parseInt(frame.toString('latin1', 0, 12), 10) !== ++seen.lines) seen.wrong++
  })
  await eventOf(reader, 'open')
  await gateway.post('main/start')
  let most = 0
  const { read } = await gateway.until(({ subscribers, buffers }) => {
    most = Math.max(most, buffers.history + buffers.subscribers)
    return subscribers < 2
  })
  t.ok(most < 2 * 2 ** 20, `it held ${most} bytes at most`)
  await gateway.until(() => seen.lines > read.stdout.lines + 10_000)
  t.equal(seen.wrong, 0, 'the reader goes on, with every line in order')
  reader.terminate()
  const status = (await gateway.post('main/stop')).json
  t.ok(balances(status) && status.drops.output.stalled > 0)
  t.ok((await gateway.metric('linegate_backpressure_seconds_total')) > 1)
  stalled.ws.resume()
  t.equal((await stalled.closed).code, 4008)
})

t.test('one that is cut off 100 times in a flood gets each line once', async (t) => {
  const gateway = await serveOne(t, 'while read first; do seq $first $((first + 999)); done')
  const texts = []
  let position = 'after=0'
  for (let round = 0; round < 100; round++) {
    const socket = await gateway.socket(`main/stream?format=json&${position}`)
    socket.send({ type: 'send', id: round, text: String(round * 1000 + 1) })
    const [hello] = await socket.first(1)
    const lastWanted = String(round === 99 ? 100_000 : round * 1000 + 1 + ((round * 37) % 999))
    const last = await socket.find(({ text }) => text === lastWanted)
    socket.ws.terminate()
    texts.push(...textsOf(socket.items.slice(0, socket.items.indexOf(last) + 1)))
    position = `after=${last.seq}&epoch=${hello.epoch}`
  }
  t.ok(texts.join() === numbers(100_000).join())
  t.ok(balances(await gateway.until(({ subscribers, ledger }) => subscribers + ledger.output.pending === 0)))
})

t.test('one that resumes from a place that is gone gets a gap, then what there is', async (t) => {
  const start = () => serveOne(t, ['seq', '5000'], { stdout: { history: '4KiB' } })
  const resume = async (gateway, query) => {
    await gateway.untilState('exited')
    const socket = await gateway.socket(`main/stream?format=json&${query}`)
    await socket.find(endsRun)
    return socket.items
  }
  // Each read costs history some room, so two gateways keep different amounts of the same output.
  const keptBy = async (gateway) => {
    const { events } = (await gateway.get('main/output')).json
    return numbers(5000).slice(events[0].seq - 3)
  }
  const [earlier, later] = await Promise.all([start(), start()])
  const [{ epoch }, gap, ...rest] = await resume(earlier, 'after=10')
  t.same(gap, { type: 'gap', from: 11, to: rest[0].seq - 1, reason: 'overrun' })
  t.same(textsOf(rest), await keptBy(earlier))
  t.equal((await (await earlier.socket('main/stream?after=10')).closed).code, 4010, 'raw cannot say so, and is closed')

  for (const query of [`after=5000&epoch=${epoch}`, 'after=99999']) {
    const [, gap, ...rest] = await resume(later, query)
    t.same(gap, { type: 'gap', reason: 'epoch' })
    t.same(textsOf(rest), await keptBy(later))
  }
})

t.test('a message sent in the instant of connecting arrives, with auth on', async (t) => {
  const token = 'a-long-enough-token'
  const processes = {
    shared: { command: ['cat'] },
    demand: { command: ['cat'], start: 'demand' },
    own: { command: ['cat'], mode: 'per-connection' },
  }
  const gateway = await serve(t, { auth: { tokens: [{ token }] }, processes }, { token })
  for (const name of Object.keys(processes)) {
    const socket = connect(new URL(gateway.url).port, '127.0.0.1')
    const handshake = handshakeFor(`/v1/processes/${name}/stream?access_token=${token}`)
    // One packet holds the handshake and a frame, whose mask of zeros changes nothing.
    socket.write(`${handshake}\x81\x85\0\0\0\0first`, 'latin1')
    let received = ''
    for await (const chunk of socket) {
      received += chunk.toString('latin1')
      if (received.endsWith('first')) break
    }
    t.match(received, /^HTTP\/1.1 101 .*\r\n\r\n\x81.first$/s, name)
  }
})
