// The output ledger after any sequence of operations, against sockets whose every step the test decides.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { Ledger } from '../../dist/src/core/ledger.js'
import { textLines } from '../../dist/src/lines/messages.js'
import { NDJSON, RAW_HTTP } from '../../dist/src/output/encodings.js'
import { History } from '../../dist/src/output/history.js'
import { OutputLog } from '../../dist/src/output/log.js'
import { holds } from '../support/properties.js'

class Client {
  received = ''
  /** The write under way. */
  pending

  write(chunks, done) {
    assert.equal(this.pending, undefined, 'one write at a time')
    this.pending = { text: Buffer.concat(chunks).toString(), done }
  }

  complete(taken) {
    const { pending } = this
    this.pending = undefined
    if (taken) this.received += pending?.text ?? ''
    pending?.done(taken)
  }

  backlog = () => 0
  end(ending) {
    this.ending = ending
  }

  get lines() {
    return this.received.split('\n').slice(0, -1)
  }
}

const which = fc.nat()
const subscription = fc.record({
  json: fc.boolean(),
  slow: fc.constantFrom(undefined, 'skip'),
  stderr: fc.boolean(),
  after: fc.option(fc.nat(40), { nil: undefined }),
  tail: fc.option(fc.nat(10), { nil: undefined }),
})
const operation = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.tuple(fc.constant('print'), fc.constantFrom('stdout', 'stderr'), fc.integer({ min: 1, max: 60 })),
  },
  { weight: 6, arbitrary: fc.tuple(fc.constant('take'), which) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('subscribe'), subscription) },
  fc.tuple(fc.constantFrom('vanish', 'finish', 'state'), which),
)

function play(limit, operations) {
  const ledger = new Ledger()
  const history = new History(limit)
  const clients = []
  /** What each seq was: a stream's name, or `state`. */
  const truth = [undefined]
  let blocked = false
  const setBlocked = (now) => {
    blocked = now
  }
  const log = new OutputLog(
    { name: 'main', ledger, policy: () => ({ slow: 'block', stallTimeout: 1e6 }), setBlocked },
    history,
  )
  const pick = (index) => clients[index % clients.length]
  const act = {
    print(stream, count) {
      const text = Array.from({ length: count }, () => truth.push(stream) - 1).join('\n')
      history.addLines(stream, { ...textLines(Buffer.from(text)), kind: 'whole' }, 1)
      log.publish()
    },
    state() {
      truth.push('state')
      history.addState({ state: 'running' })
      log.publish()
    },
    subscribe({ json, slow, stderr, after, tail }) {
      const streams = { stdout: true, stderr }
      const subscriber = log.subscribe({ encoding: json ? NDJSON : RAW_HTTP, slow, streams, after, tail })
      clients.push(Object.assign(new Client(), { json, slow, streams, subscriber, first: subscriber.next }))
      subscriber.attach(clients.at(-1))
    },
    take: (index) => pick(index)?.complete(true),
    finish: (index) => pick(index)?.subscriber.finish('exited'),
    vanish(index) {
      if (!pick(index)) return
      pick(index).vanished = true
      pick(index).subscriber.close('disconnected')
      pick(index).complete(false)
    },
  }
  const tally = () => ledger.output.tally(ledger.inFlight.lines + log.unwrittenLines)
  for (const [name, ...args] of operations) {
    act[name](...args)
    const { sent, delivered, pending, dropped } = tally()
    assert.equal(sent, delivered + pending + dropped)
    assert.ok(blocked || history.nextToEvict() === undefined, 'history is within its bound unless the child is held')
  }
  log.finish('exited', 'all')
  while (clients.some(({ pending }) => pending)) for (const client of clients) client.complete(true)
  assert.equal(
    clients.reduce((sum, client) => sum + checkClient(client, truth), 0),
    tally().delivered,
  )
  assert.deepEqual([tally().pending, blocked, log.subscribers.size], [0, false, 0])
}

/** Every event from its start is there once and in order, or inside a gap. Returns how many lines it got. */
function checkClient({ json, slow, streams, lines, first, ending, vanished, subscriber }, truth) {
  const events = json
    ? lines.slice(1).map((line) => JSON.parse(line))
    : lines.map((text) => ({ type: 'line', seq: Number(text), text }))
  const isWanted = (seq) => (truth[seq] === 'state' ? json : streams[truth[seq]])
  let next = first
  for (const [index, event] of events.entries()) {
    if (event.type === 'gap')
      assert.ok(slow === 'skip' || index === 0, 'a blocking subscriber has no gap once it has begun')
    const start = event.seq ?? event.from ?? next
    for (; next < start; next++) assert.ok(!isWanted(next), `event ${next} is missing`)
    if (event.type === 'line') assert.deepEqual([event.seq, Number(event.text)], [next, next])
    next = (event.seq ?? event.to ?? next - 1) + 1
  }
  if (vanished || ending === 'overrun') return events.filter(({ type }) => type === 'line').length
  for (; next <= subscriber.lastSeq; next++) assert.ok(!isWanted(next), `the last events, from ${next}, are missing`)
  return events.filter(({ type }) => type === 'line').length
}

t.test('the output ledger', async (t) => {
  const property = fc.property(
    fc.constantFrom(0, 400, 1500, 5000),
    fc.array(operation, { maxLength: 60, size: 'max' }),
    play,
  )
  await holds(t, 'balances, and each subscriber gets each event once and in order, or a gap', property, 500)
})
