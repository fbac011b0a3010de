import fc from 'fast-check'
import { Client } from 'linegate/client'
import t from 'tap'
import { numbers } from '../support/commands.js'
import { serve, serveOne, textsOf } from '../support/gateway.js'
import { relayTo } from '../support/relay.js'

/** Reads on without closing the iterator, as `break` would. */
async function readUntil(iterator, isLast) {
  const events = []
  do events.push((await iterator.next()).value)
  while (!isLast(events.at(-1)))
  return events
}

function subscribe(t, { url, token }, options) {
  const stop = new AbortController()
  t.teardown(() => stop.abort())
  return new Client({ url, token }).subscribe('main', { ...options, signal: stop.signal })
}

const isHello = ({ type }) => type === 'hello'

t.test('cut at any byte, a hundred times, it gives each line once and in order', async (t) => {
  const gateway = await serveOne(t, 'seq 50000; cat')
  const budgets = fc.sample(fc.noBias(fc.integer({ min: 1, max: 80_000 })), { seed: 7, numRuns: 1000 })
  const relay = await relayTo(t, gateway, () => 1000 + budgets.pop())
  const events = await readUntil(subscribe(t, relay, { after: 0 }), ({ text }) => text === '50000')
  t.equal(textsOf(events).join(), numbers(50000).join())
  t.notOk(events.some(({ type }) => type === 'gap'))
  t.ok(relay.connections > 100, `${relay.connections} connections`)
})

for (const start of [{}, { tail: 0 }]) {
  t.test(`cut before its first line, it misses none (${JSON.stringify(start)})`, async (t) => {
    const gateway = await serveOne(t, 'echo old; cat')
    await gateway.lines(1)
    const relay = await relayTo(t, gateway)
    const causes = []
    const events = subscribe(t, relay, { ...start, onDisconnect: ({ code }) => causes.push(code) })
    await readUntil(events, isHello)
    relay.cut()
    await gateway.post('main/messages', 'a\nb')
    await gateway.lines(3)
    t.same(textsOf(await readUntil(events, ({ text }) => text === 'b')), ['a', 'b'])
    t.same(causes, ['no_connection'])
  })
}

t.test('lines that left the history meanwhile become one gap', async (t) => {
  const gateway = await serveOne(t, ['cat'], { stdout: { history: '4KiB' } })
  const relay = await relayTo(t, gateway)
  const events = subscribe(t, relay)
  const [{ seq }] = await readUntil(events, isHello)
  relay.cut()
  await gateway.post('main/messages', numbers(5000).join('\n'))
  await gateway.until(({ read }) => read.stdout.lines === 5000)
  const [, gap, ...lines] = await readUntil(events, ({ text }) => text === '5000')
  t.same(gap, { type: 'gap', from: seq + 1, to: lines[0].seq - 1, reason: 'overrun' })
  t.same(textsOf(lines), numbers(5000).slice(gap.to - seq))
})

t.test('a new gateway gives an epoch gap and all of its log, wherever the first answers are cut', async (t) => {
  const [first, second] = await Promise.all([serveOne(t, 'echo old; cat'), serveOne(t, 'seq 5; cat')])
  const relay = await relayTo(t, first)
  const events = subscribe(t, relay, { after: 0 })
  await readUntil(events, ({ text }) => text === 'old')
  let budget = 320
  Object.assign(relay, { gateway: second, budget: () => (budget += 25) })
  relay.cut()
  const seen = await readUntil(events, ({ text }) => text === '5')
  t.ok(isHello(seen[0]) && isHello(seen[1]), 'one cut fell between hello and the gap')
  t.same(
    seen.filter(({ type }) => type === 'gap' || type === 'line').map(({ text, reason }) => text ?? reason),
    ['epoch', ...numbers(5)],
  )
})

t.test('break and abort both end it and free its place', async (t) => {
  const gateway = await serveOne(t, ['cat'])
  const client = new Client(gateway)
  for await (const event of client.subscribe('main')) if (isHello(event)) break
  const stop = new AbortController()
  const events = client.subscribe('main', { signal: stop.signal })
  await readUntil(events, isHello)
  const waiting = events.next()
  stop.abort()
  t.match(await waiting, { done: true })
  await gateway.until(({ subscribers }) => subscribers === 0)
})

t.test('it throws where trying again cannot help', async (t) => {
  const config = (token) => ({
    auth: { tokens: [{ token, scopes: ['read'] }] },
    processes: { main: { command: ['cat'] } },
  })
  const gateway = await serve(t, config('first'))
  const events = subscribe(t, { url: gateway.url, token: 'first' })
  await readUntil(events, isHello)
  gateway.writeConfig(config('second'))
  gateway.child.kill('SIGHUP')
  await t.rejects(
    readUntil(events, () => false),
    { code: 'unauthorized' },
  )
  await gateway.stop()
  await t.rejects(subscribe(t, gateway).next(), { code: 'no_connection' })
})
