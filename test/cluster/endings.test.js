// A stream from another gateway's process always ends, and never as if it were whole when it is not.
import t from 'tap'
import { needsNats, numbers, startCable, startGateway, startGateways, startNats, untilReady } from '../support/nats.js'
import { eventually } from '../support/wait.js'

/** A reader on `b` has stopped reading. History is over half of retention, so `a` holds lines back from JetStream. */
async function behindSlowReader(t) {
  const flood = {
    command: `trap 'exit 0' USR1; read go; yes ${'x'.repeat(1000)} & wait`,
    stop: { grace: '10ms' },
    stdout: { history: '6MiB', stallTimeout: '5m' },
  }
  const config = { cluster: { retention: { size: '8MiB' } } }
  const { a, b } = await startGateways(t, await startNats(t), { a: { flood }, b: {} }, config)
  const reader = await b.socket('flood/stream')
  reader.ws.pause()
  await a.post('flood/messages', 'go')
  await eventually(async () => (await a.metric('linegate_backpressure_seconds_total')) > 3)
  return { a, b, reader }
}

t.test('a slow reader gets the last lines of a gateway that stops', needsNats(), async (t) => {
  const { a, reader } = await behindSlowReader(t)
  const { read } = (await a.post('flood/stop')).json
  t.equal(await a.stop(), 0)
  reader.ws.resume()
  t.equal((await reader.closed).code, 1001)
  t.equal(reader.items.length, read.stdout.lines)
})

t.test('lines that die with their gateway make it 1011, though the process had exited', needsNats(), async (t) => {
  const { a, b, reader } = await behindSlowReader(t)
  await a.post('flood/signal', { signal: 'SIGUSR1' })
  const { read } = await a.untilState('exited', 'flood')
  // It answers once the directory is up to date.
  await a.post('/v1/reload')
  await a.kill()
  await b.untilState('unreachable', 'flood')
  reader.ws.resume()
  t.equal((await reader.closed).code, 1011)
  t.ok(reader.items.length < read.stdout.lines)
})

t.test('a raw stream ends on a gateway that has only just joined, where the owner is gone', needsNats(), async (t) => {
  const nats = await startNats(t)
  const { a } = await startGateways(t, nats, { a: { echo: { command: ['cat'] } } })
  await a.post('echo/requests', 'kept')
  await a.stop()
  const late = await startGateway(t, nats, 'late')
  const socket = await late.socket('echo/stream?after=0')
  t.equal((await socket.closed).code, 1001)
  t.same(socket.items, ['kept'])
})

t.test('a raw stream ends though the process exits while it connects', needsNats(), async (t) => {
  const { a, b } = await startGateways(t, await startNats(t), { a: { once: { command: 'read a; echo $a' } }, b: {} })
  await b.socket('once/stream?format=json')
  for (let round = 1; round <= 50; round++) {
    await a.post('once/start')
    const [socket] = await Promise.all([b.socket('once/stream?tail=1000'), a.post('once/messages', String(round))])
    t.match([await socket.closed, socket.items.at(-1)], [{ code: 1000 }, String(round)])
  }
})

t.test('last lines that JetStream has lost are a gap, though nothing follows them', needsNats(), async (t) => {
  const nats = await startNats(t)
  const cable = await startCable(t, nats)
  const config = { routing: { hold: '2m' } }
  const a = await startGateway(t, nats, 'a', { once: { command: 'read a; echo $a' } }, config)
  const b = await startGateway(t, cable, 'b', {}, config)
  await b.untilState('running', 'once')
  const [raw, events] = await Promise.all(['', '?format=json'].map((query) => b.socket(`once/stream${query}`)))
  cable.cut()
  await a.post('once/messages', 'lost')
  const witness = await startGateway(t, nats, 'witness')
  await (await witness.socket('once/stream?after=0')).closed
  await nats.kill()
  await nats.start('an empty store')
  await untilReady(a)
  cable.mend()
  t.match(await events.find(({ type }) => type === 'gap'), { from: 3, to: 4, reason: 'overrun' })
  t.ok([4010, 1011].includes((await raw.closed).code))
})

t.test('a last line that a consumer passes over is read by another', needsNats(), async (t) => {
  const nats = await startNats(t)
  const a = await startGateway(t, nats, 'a', { echo: { command: ['cat'] } })
  const { epoch } = (await a.get('echo/output')).json
  // The first consumer gets a filter that matches nothing. It sends heartbeats, and its numbers show no loss.
  let isCreated = false
  const spoil = (text) => {
    isCreated ||= /consumer_create_response","stream_name":"linegate_default_out_echo/.test(text)
    return isCreated || !text.includes('CONSUMER.CREATE') ? text : text.replaceAll(epoch, 'x'.repeat(epoch.length))
  }
  const b = await startGateway(t, await startCable(t, nats, spoil), 'b')
  await b.untilState('running', 'echo')
  const socket = await b.socket('echo/stream')
  await b.post('echo/messages', 'last')
  t.same(await socket.first(1), ['last'])
  t.match(await b.log.find((line) => line.includes('replacing a consumer')), /"process":"echo"/)
})

t.test('a last block that cannot be decoded is a gap, though nothing follows it', needsNats(), async (t) => {
  const nats = await startNats(t)
  const garble = (text) => text.replace('"kind":"whole"', '"kind":"weird"')
  const a = await startGateway(t, await startCable(t, nats, garble), 'a', { echo: { command: ['cat'] } })
  const b = await startGateway(t, nats, 'b')
  await b.untilState('running', 'echo')
  const [raw, events] = await Promise.all(['', '?format=json'].map((query) => b.socket(`echo/stream${query}`)))
  await a.post('echo/messages', 'garbled')
  t.match(await events.find(({ type }) => type === 'gap'), { to: 3, reason: 'overrun' })
  t.equal((await raw.closed).code, 4010)
  t.same((await b.status('echo')).ledger.output, { sent: 2, delivered: 0, pending: 0, dropped: 2 })
})

t.test(
  'once retention has emptied the store, a tail has no gap and a clean stop is still clean',
  needsNats(),
  async (t) => {
    const layout = { a: { echo: { command: ['cat'], stdout: { history: '1KiB' } } }, b: {} }
    const { a, b } = await startGateways(t, await startNats(t), layout, { cluster: { retention: { age: '1s' } } })
    await a.post('echo/requests?lines=1000', numbers(1, 1000).join('\n'))
    await eventually(async () => (await a.get('echo/output?after=0')).json.events[0].to > 500)
    const sockets = await Promise.all([a, b].map((gateway) => gateway.socket('echo/stream?tail=1000')))
    await a.post('echo/messages', 'later')
    for (const socket of sockets) t.ok(await socket.find((line) => line === 'later'))
    await a.stop()
    for (const socket of sockets) t.equal((await socket.closed).code, 1001)
  },
)
