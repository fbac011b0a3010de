// The stdin ledger after any sequence of operations, against a pipe whose every step the test decides.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { Ledger } from '../../dist/src/core/ledger.js'
import { InputBatch } from '../../dist/src/input/batch.js'
import { policyOf } from '../../dist/src/input/policy.js'
import { Stdin } from '../../dist/src/input/stdin.js'
import { textLines } from '../../dist/src/lines/messages.js'
import { holds } from '../support/properties.js'

/** Small, so that writes are short and messages straddle its end. */
class Pipe {
  broken = false
  held = ''
  seen = ''
  reader = { activity: () => 'idle', waitsAgain: () => true }

  constructor(size) {
    this.size = size
  }

  write(chunks) {
    const taken = Buffer.concat(chunks)
      .toString()
      .slice(0, this.size - this.held.length)
    this.held += taken
    return taken.length
  }

  read(count) {
    this.seen += this.held.slice(0, count)
    this.held = this.held.slice(count)
  }

  unread = () => this.held.length
  close() {}

  /** The numbers of the lines that have been read to their end. */
  get numbers() {
    return this.seen.split('\n').slice(0, -1).map(Number)
  }
}

const weighted = (weight, ...parts) => ({ weight, arbitrary: fc.tuple(fc.constant(parts[0]), ...parts.slice(1)) })
const operation = fc.oneof(
  weighted(
    6,
    'send',
    fc.integer({ min: 1, max: 4 }),
    fc.record({ once: fc.boolean(), awaited: fc.boolean(), barrier: fc.boolean() }, { requiredKeys: [] }),
  ),
  weighted(6, 'read', fc.nat(25)),
  weighted(6, 'write'),
  ...['flush', 'close', 'release', 'crash', 'giveUp', 'switchMode'].map((name) => weighted(1, name)),
  weighted(1, 'withdraw', fc.nat()),
)

const ascending = (numbers) => numbers.toSorted((a, b) => a - b)
const PLAIN = { isPaced: false, ack: null, isReplica: false, takesWhenWaiting: false }

function play(pipeSize, operations) {
  const ledger = new Ledger()
  const stdin = new Stdin(ledger, { flush: 'line', capacity: 20, queue: 1e6 })
  const pipes = [new Pipe(pipeSize)]
  const batches = []
  const dropped = []
  let numbered = 0
  let acknowledged = 0
  const receipt = {
    delivered: (count) => {
      acknowledged += count
    },
    dropped: ({ bytes }) => dropped.push(...String(bytes).split('\n').slice(0, -1).map(Number)),
  }
  const nextRun = (between) => {
    stdin.detach(stdin.runs[0])
    between?.()
    pipes.push(new Pipe(pipeSize))
    stdin.attach(pipes.at(-1), PLAIN)
  }
  const act = {
    send(count, handling) {
      const text = Array.from({ length: count }, () => `${++numbered}\n`).join('')
      batches.push(new InputBatch(textLines(Buffer.from(text)), { ...handling, receipt }))
      stdin.writer.send(batches.at(-1))
    },
    read: (count) => pipes.at(-1).read(count),
    write: () => stdin.write(),
    flush() {
      stdin.writer.flush('explicit')
      stdin.mark(() => {})
    },
    close: () => stdin.isOpen && stdin.close(),
    release: () => stdin.release(),
    crash: () => nextRun(),
    giveUp: () => nextRun(() => stdin.dropAll()),
    switchMode: () => {
      stdin.writer.mode = stdin.writer.mode === 'line' ? 'block' : 'line'
    },
    withdraw: (index) => batches.length > 0 && stdin.withdraw(batches[index % batches.length]),
  }
  // Only lines that a run read to their end count.
  const readByChild = () => pipes.flatMap(({ numbers }) => numbers)

  stdin.attach(pipes[0], PLAIN)
  for (const [name, ...args] of [...operations, ['giveUp']]) {
    act[name](...args)
    stdin.settle()
    const tally = ledger.stdin.tally([...stdin.batches()].reduce((sum, { pending }) => sum + pending, 0))
    assert.deepEqual(tally, {
      sent: numbered,
      delivered: readByChild().length,
      pending: numbered - readByChild().length - dropped.length,
      dropped: dropped.length,
    })
    assert.equal(acknowledged, tally.delivered)
    assert.equal(stdin.pipeBytes, pipes.at(-1).held.length)
  }
  assert.deepEqual(readByChild(), ascending(readByChild()))
  assert.deepEqual(
    ascending([...readByChild(), ...dropped]),
    Array.from({ length: numbered }, (_, index) => index + 1),
  )
  assert.equal(stdin.room, 1e6)
}

const settings = fc.record({
  pipeSize: fc.integer({ min: 1, max: 30 }),
  replicas: fc.integer({ min: 1, max: 3 }),
  pace: fc.boolean(),
  ack: fc.option(fc.record({ window: fc.integer({ min: 1, max: 5 }), attempts: fc.integer({ min: 1, max: 3 }) })),
})
const poolOperation = fc.oneof(
  weighted(4, 'send', fc.integer({ min: 1, max: 5 }), fc.constantFrom(undefined, 'a', 'b')),
  weighted(8, 'read', fc.nat(2), fc.nat(25)),
  weighted(6, 'write'),
  weighted(4, 'answer', fc.nat(2), fc.integer({ min: 1, max: 3 })),
  weighted(2, 'end', fc.nat(2), fc.boolean()),
)

/** Runs that share a queue under a policy. The test keeps its own books from what each run read and answered. */
function playPool({ pipeSize, replicas, pace, ack }, operations) {
  const ledger = new Ledger()
  const stdin = new Stdin(ledger, { flush: 'line', capacity: 20, queue: 1e6 })
  const policy = policyOf({ stdin: { pace }, ack, replicas: replicas > 1 ? {} : null, protocol: 'lines' })
  const keys = new Map()
  const [delivered, dead, everRead] = [new Set(), new Set(), new Set()]
  const failures = new Map()
  let repeats = 0
  const begin = () => {
    const pipe = new Pipe(pipeSize)
    return { pipe, input: Object.assign(stdin.attach(pipe, policy), { isReady: true }), unanswered: [] }
  }
  const noteRead = (run, number) => {
    assert.ok(keys.has(number) && !delivered.has(number) && !dead.has(number), `${number} is pending`)
    assert.ok(!runs.some(({ unanswered }) => unanswered.includes(number)), `no run holds ${number}`)
    const isOrdered = (other) => replicas === 1 || (keys.get(number) && keys.get(other) === keys.get(number))
    const isAhead = (other) => delivered.has(other) || dead.has(other) || run.unanswered.includes(other)
    const overtaken = [...keys.keys()].filter((other) => other < number && isOrdered(other) && !isAhead(other))
    assert.deepEqual(overtaken, [])
    if (everRead.has(number)) repeats++
    everRead.add(number)
    if (ack) run.unanswered.push(number)
    else delivered.add(number)
  }
  const act = {
    send(count, key) {
      const numbers = Array.from({ length: count }, (_, index) => keys.size + index + 1)
      for (const number of numbers) keys.set(number, key)
      stdin.writer.send(new InputBatch(textLines(Buffer.from(numbers.join('\n'))), { key }))
    },
    read(index, count) {
      const run = runs[index % replicas]
      const before = run.pipe.numbers.length
      run.pipe.read(count)
      for (const number of run.pipe.numbers.slice(before)) noteRead(run, number)
    },
    write: () => stdin.write(),
    answer(index, count) {
      const { input, unanswered } = runs[index % replicas]
      const answered = unanswered.splice(0, count)
      for (const number of answered) delivered.add(number)
      if (ack) assert.equal(stdin.answer(input, count), answered.length)
    },
    end(index, wasStopped) {
      const { input, unanswered } = runs[index % replicas]
      const [charged] = wasStopped ? [] : unanswered
      if (charged) failures.set(charged, (failures.get(charged) ?? 0) + 1)
      if (charged && failures.get(charged) === ack.attempts) dead.add(charged)
      stdin.detach(input, { wasStopped, hasOthers: replicas > 1 })
      runs[index % replicas] = begin()
    },
  }
  const step = (name, ...args) => {
    act[name](...args)
    stdin.settle()
    assert.deepEqual(ledger.stdin.tally([...stdin.batches()].reduce((sum, { pending }) => sum + pending, 0)), {
      sent: keys.size,
      delivered: delivered.size,
      pending: keys.size - delivered.size - dead.size,
      dropped: dead.size,
    })
    assert.ok(repeats <= ledger.redelivered)
    for (const { pipe, unanswered } of runs) {
      if (policy.isPaced) assert.match(pipe.held, /^\d*\n?$/)
      if (ack) assert.ok(unanswered.length + pipe.held.split('\n').length - 1 <= ack.window)
    }
  }

  stdin.queue.useKeys(replicas > 1)
  const runs = Array.from({ length: replicas }, begin)
  for (const [name, ...args] of operations) step(name, ...args)
  // Each turn moves at least a byte, unless something is stuck.
  for (let turns = keys.size * 5; delivered.size + dead.size < keys.size; turns--) {
    assert.ok(turns > 0, 'what is left gets through')
    step('write')
    for (const index of runs.keys()) {
      step('read', index, pipeSize)
      step('answer', index, 5)
    }
  }
  assert.deepEqual(
    stdin.deadLetters.list().map(({ text }) => Number(text)),
    [...dead],
  )
  assert.equal(stdin.room, 1e6)
}

t.test('the stdin ledger with pacing, ack, replicas and keys', async (t) => {
  const property = fc.property(settings, fc.array(poolOperation, { maxLength: 80, size: 'max' }), playPool)
  await holds(t, 'balances, keeps each key in order, and counts every repeat and dead letter', property, 500)
})

t.test('the stdin ledger', async (t) => {
  const property = fc.property(
    fc.integer({ min: 1, max: 30 }),
    fc.array(operation, { maxLength: 80, size: 'max' }),
    play,
  )
  await holds(t, 'balances, and each message is read once and in order or is reported dropped', property, 500)
})
