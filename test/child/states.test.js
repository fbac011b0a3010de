import t from 'tap'
import { backoffDelay, stateAfter, TRANSITIONS } from '../../dist/src/child/states.js'

const CLEAN = { code: 0, signal: null }
const ENDS = [CLEAN, { code: 3, signal: null }, { code: null, signal: 'SIGKILL' }, { ...CLEAN, error: 'not ready' }]

t.test('the policy and the count of restarts decide what follows a run', async (t) => {
  const after = (restart, maxRestarts, inARow) => ENDS.map((end) => stateAfter(end, { restart, maxRestarts }, inARow))
  const over = ['exited', 'failed', 'failed', 'failed']
  t.same(after('never', 10, 0), over)
  t.same(after('on-failure', 10, 9), ['exited', 'backoff', 'backoff', 'backoff'])
  t.same(after('on-failure', 10, 10), over)
  t.same(after('always', 0, 0), over)
  t.same(after('always', null, 1e9), Array(4).fill('backoff'))
})

t.test('the delay doubles from min to max, with jitter', async (t) => {
  for (const [inARow, least, most] of [
    [0, 100, 125],
    [1, 200, 250],
    [5, 3200, 4000],
    [9, 24_000, 30_000],
    [5000, 24_000, 30_000],
  ]) {
    const delays = Array.from({ length: 200 }, () => backoffDelay({ min: 100, max: 30_000 }, inARow))
    t.ok(
      delays.every((delay) => delay >= least && delay <= most),
      `${least} to ${most} ms after ${inARow} restarts`,
    )
    t.ok(new Set(delays).size > 100)
  }
  t.equal(backoffDelay({ min: 500, max: 500 }, 3), 500)
  t.equal(backoffDelay({ min: 900, max: 500 }, 0), 500)
  t.equal(backoffDelay({ min: 0, max: 0 }, 3), 0)
})

t.test('no state is a dead end', async (t) => {
  for (const state of Object.keys(TRANSITIONS)) {
    const reached = new Set([state])
    for (const from of reached) for (const next of TRANSITIONS[from]) reached.add(next)
    t.equal(reached.size, 7, state)
  }
})
