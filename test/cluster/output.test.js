// Output in JetStream: retention, resuming anywhere, long lines and slow subscribers.
import { jetstreamManager } from '@nats-io/jetstream'
import { connect } from '@nats-io/transport-node'
import t from 'tap'
import { balances, textsOf } from '../support/gateway.js'
import { needsNats, numbers, startGateway, startGateways, startNats } from '../support/nats.js'
import { eventually } from '../support/wait.js'

/** Runs each line that it is sent. */
const shell = (stdout = {}) => ({ command: ['sh'], log: 'none', stdout: { buffering: 'off', ...stdout } })
const FLOOD = 30_000
const flood = `seq -f '%0999.0f' ${FLOOD}`
const isInOrder = (texts, from = 1) => texts.every((text, index) => Number(text) === from + index)

t.test('output', needsNats(), async (t) => {
  const nats = await startNats(t)
  const client = await connect({ port: nats.port, reconnect: false })
  t.teardown(() => client.close())
  const manager = await jetstreamManager(client)
  const stored = async (name) => (await manager.streams.info(`linegate_default_out_${name}`)).state
  const [small, modest] = [{ history: '64KiB' }, { history: '1MiB' }]
  const { a, b } = await startGateways(t, nats, {
    a: {
      deep: shell(small),
      long: shell(),
      paced: shell(modest),
      stuck: shell({ ...modest, stallTimeout: '500ms' }),
      free: shell(modest),
    },
    b: {},
  })

  await t.test('history reaches further back than memory, on every gateway', async (t) => {
    await a.post('deep/messages', 'seq 50000; echo warning >&2')
    await a.until(({ read }) => read.stdout.lines === 50_000 && read.stderr.lines === 1, 'deep')
    const { epoch } = (await a.get('deep/output?limit=1')).json
    const stdoutOf = (events) => textsOf(events.filter(({ stream }) => stream === 'stdout'))
    const all = await b.events((events) => textsOf(events).length === 50_001, 'deep')
    t.same(stdoutOf(all), numbers(1, 50_000))
    const after = all.find(({ text }) => text === '777').seq
    for (const gateway of [a, b]) {
      const page = (await gateway.get(`deep/output?after=${after}&epoch=${epoch}&limit=3&streams=stdout`)).json
      t.same(textsOf(page.events), ['778', '779', '780'])
      t.same(textsOf((await gateway.get('deep/output?tail=40000&limit=2&streams=stdout')).json.events), [
        '10001',
        '10002',
      ])
      t.match((await gateway.get('deep/output?after=5&epoch=other&limit=2')).json.events, [
        { reason: 'epoch' },
        { seq: 1 },
      ])
    }
    const paths = [`after=${after}&epoch=${epoch}`, 'tail=49223'].map((query) => `deep/stream?${query}`)
    const sockets = await Promise.all([a, b].flatMap((gateway) => paths.map((path) => gateway.socket(path))))
    const events = await b.socket('deep/stream?format=json&after=0')
    await b.post('deep/messages', 'seq 50001 50010')
    for (const socket of sockets) t.same(await socket.first(49_233), numbers(778, 50_010))
    await events.find(({ text }) => text === '50010')
    t.same(events.items[0], { type: 'hello', process: 'deep', epoch, seq: all.at(-1).seq })
    t.ok(isInOrder(events.items.slice(1).map(({ seq }) => seq)), 'one hello, then every event once')
    t.equal((await stored('deep')).consumer_count, 1, 'three subscribers, one reading')
    t.ok(balances(await a.status('deep')))
    for (const socket of [...sockets, events]) socket.ws.close()
    await eventually(async () => (await stored('deep')).consumer_count === 0)
  })

  await t.test("lines over NATS's payload limit, partial lines and invalid bytes arrive as they were", async (t) => {
    const socket = await b.socket('long/stream?format=json')
    const line = 'é0123456789'.repeat(300_000)
    await b.post('long/messages', `echo ${line}\nprintf 'a\\377b\\nunfinished'; exit`)
    await socket.find(({ state }) => state === 'exited')
    t.ok(socket.items[1].text === line)
    t.match(socket.items.slice(2), [
      { text: 'a\ufffdb', base64: 'Yf9i' },
      { text: 'unfinished', partial: true },
      { code: 0 },
    ])
    t.ok(JSON.stringify(socket.items.slice(1)) === JSON.stringify((await a.get('long/output?after=2')).json.events))
  })

  await t.test('a slow subscriber on another gateway holds the child up, and loses nothing', async (t) => {
    const socket = await b.socket('paced/stream')
    socket.ws.pause()
    await b.post('paced/messages', flood)
    const held = await a.until(({ backpressure, ledger }) => backpressure && ledger.output.pending > 0, 'paced')
    t.ok(held.read.stdout.lines < FLOOD)
    socket.ws.resume()
    t.ok(isInOrder(await socket.first(FLOOD)))
    t.equal((await b.status('paced')).ledger.output.dropped, 0)
  })

  await t.test('one consumer serves many small blocks and many large ones', async (t) => {
    const socket = await b.socket('paced/stream')
    for (let count = 1; count <= 250; count++) {
      socket.send(`echo ${count}`)
      await socket.first(count)
    }
    t.same(socket.items, numbers(1, 250))
    t.notMatch(b.log.items.join(), /maxbytes|batch completed/)
    const [consumer] = await manager.consumers.list('linegate_default_out_paced').next()
    t.ok(consumer.delivered.consumer_seq > 250, 'it is still the one that had the flood')
  })

  await t.test('one that takes nothing is closed, and the child goes on', async (t) => {
    const socket = await b.socket('stuck/stream')
    socket.ws.pause()
    await b.post('stuck/messages', flood)
    const status = await b.until(({ read }) => read.stdout.lines === FLOOD, 'stuck')
    t.ok(status.drops.output.stalled > 0 && balances(status))
    socket.ws.resume()
    t.equal((await socket.closed).code, 4008)
  })

  await t.test('one that skips gets gaps that account for every line', async (t) => {
    const socket = await b.socket('free/stream?format=json&slow=skip')
    socket.ws.pause()
    await b.post('free/messages', flood)
    await b.until(({ ledger }) => ledger.output.sent === FLOOD, 'free')
    socket.ws.resume()
    await socket.find(({ text }) => Number(text) === FLOOD)
    const missed = socket.items
      .filter(({ type }) => type === 'gap')
      .reduce((sum, { from, to }) => sum + to - from + 1, 0)
    t.ok(missed > 0)
    t.equal(textsOf(socket.items).length + missed, FLOOD)
    t.equal((await b.status('free')).drops.output.overrun, missed)
  })

  await t.test('retention is a bound, and what is beyond it is a gap', async (t) => {
    const cluster = { retention: { size: '128KiB' } }
    const c = await startGateway(t, nats, 'c', { brief: shell({ history: '1MiB' }) }, { cluster })
    await b.untilState('running', 'brief')
    const socket = await b.socket('brief/stream')
    await c.post('brief/messages', `seq -f '%099.0f' 30000`)
    t.ok(isInOrder(await socket.first(30_000)), 'it does not overtake a subscriber that blocks')
    t.ok((await stored('brief')).bytes <= 128 * 1024)
    await c.stop()
    const { events } = (await b.get('brief/output?after=0&limit=10000')).json
    t.match(events[0], { type: 'gap', from: 1, to: events[1].seq - 1, reason: 'overrun' })
    t.ok(isInOrder(textsOf(events), 30_001 - textsOf(events).length) && textsOf(events).length > 300)
    t.match(events.at(-1), { state: 'stopped' })
  })

  await t.test('format 1 is what the manual says, and what cannot be read is a gap', async (t) => {
    const message = await manager.streams.getMessage('linegate_default_out_long', { seq: 1 })
    const { epoch } = (await a.get('long/output?limit=1')).json
    t.equal(message.subject, `linegate.default.out.long.${epoch}`)
    t.same(
      ['Format', 'Start', 'Piece'].map((name) => message.header.get(`Linegate-${name}`)),
      ['1', '1 0 0', '1 1'],
    )
    const bytes = Buffer.from(message.data)
    t.match(JSON.parse(bytes.subarray(8, 8 + bytes.readUInt32BE(0))), { state: { state: 'starting', run: 1 } })

    await client.request(
      message.subject.replace('long', 'free').replace(epoch, (await a.get('free/output?limit=1')).json.epoch),
      'junk',
    )
    client.publish(`$KV.linegate_default.process.junk`, '{"format":2}')
    const socket = await b.socket('free/stream?tail=1')
    await b.post('free/messages', 'echo next')
    t.same(
      (await socket.first(2)).map((text) => text.replace(/^0+/, '')),
      [String(FLOOD), 'next'],
    )
    t.ok(await b.log.find((line) => line.includes('it has format 2, and this release reads 1')))
  })
})
