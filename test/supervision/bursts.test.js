import { mock } from 'node:test'
import t from 'tap'
import { Bursts } from '../../dist/src/process/triggers/bursts.js'
import { OwnWrites } from '../../dist/src/process/triggers/own-writes.js'

/** Runs `steps` with a clock that moves only by the function that it is given. */
function onOwnClock(steps) {
  mock.timers.enable({ apis: ['setTimeout', 'Date'], now: 1e12 })
  try {
    steps((milliseconds) => {
      for (let left = milliseconds; left > 0; left -= 10) mock.timers.tick(10)
    })
  } finally {
    mock.timers.reset()
  }
}

t.test('a burst is reported once, and a file that keeps changing holds up no other', async (t) => {
  const reported = []
  onOwnClock((pass) => {
    const bursts = new Bursts((changes) => reported.push(changes.flatMap(({ paths }) => [...paths]).join(' ')))
    for (const name of 'abcabc') {
      bursts.add(name)
      pass(150)
    }
    pass(200)
    for (let step = 0; step < 100; step++) {
      bursts.add('busy')
      if (step === 50) bursts.add('edited')
      pass(100)
    }
    reported.push('quiet')
    pass(2100)
  })
  t.same(reported, ['a b c', 'edited', 'quiet', 'busy'])
})

t.test("a file is the process's own once it changes at the same moment of five runs in a row", async (t) => {
  const verdicts = (offsets, files = 'a', size = 1) => {
    const children = { lastStartAt: 0, size, logger: { warn() {} } }
    const ownWrites = new OwnWrites({ name: 'main', children })
    let result = ''
    onOwnClock((pass) => {
      for (const [run, offset] of offsets.entries()) {
        children.lastStartAt = Date.now()
        pass(offset)
        const isOwn = ownWrites.isOwnByTiming(`/app/${files[run % files.length]}`)
        if (!isOwn) ownWrites.noteRestart()
        result += isOwn ? 'O' : '-'
      }
    })
    return result
  }
  t.equal(verdicts([50, 90, 40, 200, 60, 1500, 70]), '----OOO', 'at each start')
  t.equal(verdicts([30_100, 30_300, 30_050, 30_600, 30_200]), '----O', 'every half minute')
  t.equal(verdicts([1500, 3000, 1200, 1400, 2600, 900, 4000, 1000]), '--------', 'somebody saves in a hurry')
  t.equal(verdicts([50, 50, 50, 50, 50, 9000]), '----O-', 'a run has passed that moment without a change')
  const steady = Array(10).fill(50)
  t.equal(verdicts(steady, 'ab'), '----------', 'two files change in turn, so neither in a row')
  t.equal(verdicts(steady, 'ab', 2), '--------OO', 'each of two replicas writes a file')
  t.equal(verdicts(steady, 'aaaaabcdea'), '----O----O', 'edits do not undo what is known')
})
