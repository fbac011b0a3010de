// The stdin ledger after any sequence of operations, against a pipe whose every step the test decides.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import t from 'tap'
import { Ledger } from '../../dist/src/core/ledger.js'
import { InputBatch } from '../../dist/src/input/batch.js'
import { Stdin } from '../../dist/src/input/stdin.js'
import { textLines } from '../../dist/src/lines/messages.js'
import { holds } from '../support/properties.js'

/** Small, so that writes are short and messages straddle its end. */
class Pipe {
  broken = false
  held = ''
  seen = ''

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
  const readByChild = () => pipes.flatMap(({ seen }) => seen.split('\n').slice(0, -1).map(Number))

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
  const ascending = (numbers) => numbers.toSorted((a, b) => a - b)
  assert.deepEqual(readByChild(), ascending(readByChild()))
  assert.deepEqual(
    ascending([...readByChild(), ...dropped]),
    Array.from({ length: numbered }, (_, index) => index + 1),
  )
  assert.equal(stdin.room, 1e6)
}

t.test('the stdin ledger', async (t) => {
  const property = fc.property(
    fc.integer({ min: 1, max: 30 }),
    fc.array(operation, { maxLength: 80, size: 'max' }),
    play,
  )
  await holds(t, 'balances, and each message is read once and in order or is reported dropped', property, 500)
})
