// The stop sequence, and signals on request.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { serve, textsOf } from '../support/gateway.js'
import { eventsOfRuns, gate, nodeScript, numbers, openGate, PATHS, statesOf, textsOfRuns } from '../support/runs.js'
import { eventually, isAlive, untilGone } from '../support/wait.js'

const NEVER = '1h'
const atOnce = { grace: '0ms', timeout: NEVER }
const idle = 'echo up; while :; do sleep 0.02; done 2> /dev/null'
const cleansUp = `trap 'sleep 0.4; echo cleaned; exit' TERM; ${idle}`

const processes = {
  eof: { command: 'cat; echo bye', stdin: { flush: 'block' }, stop: { grace: NEVER, timeout: NEVER } },
  farewell: { command: ['cat'], stop: { message: 'quit' } },
  glued: { command: ['cat'], stop: { message: 'quit' } },
  leisurely: { command: 'read a; sleep 0.3; echo "$a"', stop: { ...atOnce, message: 'quit' } },
  sleeper: { command: 'echo up; exec sleep 60', stop: atOnce },
  custom: { command: `trap 'seq 30000; exit 7' INT; ${idle}`, stop: { ...atOnce, signal: 'SIGINT' } },
  stubborn: { command: `trap '' TERM; sleep 60 & echo $!; wait`, stop: { grace: '0ms', timeout: '100ms' } },
  family: { command: ['sh', '-c', 'sleep 60 & echo $!; wait'], stop: atOnce },
  wrapped: { command: ['sh', '-c', 'sh -c "$0"; true', cleansUp], stop: atOnce },
  redirected: { command: ['sh', '-c', 'sh -c "$0" >> redirected 2>&1; true', cleansUp], stop: atOnce },
  leftBehind: {
    command: ['sh', '-c', 'sh -c "$0" >> leftBehind 2>&1 & exec cat', cleansUp],
    stop: { ...atOnce, grace: '300ms' },
  },
  wrappedStubborn: {
    command: `(trap '' TERM; sleep 60 & echo $!; wait); true`,
    stop: { grace: '0ms', timeout: '300ms' },
  },
  suspended: { command: 'echo up; exec sleep 60', stop: atOnce },
  signalled: { command: `trap 'echo hup' HUP; sleep 60 & echo $!; while :; do wait; done`, stop: atOnce },
  line: {
    command: `${nodeScript(`'process.on("SIGHUP", () => console.log("hup")); console.log(process.pid); process.stdin.resume()'`).join(' ')} 2>&1`,
  },
}

for (const [path, options] of PATHS) {
  t.test(`on ${path}`, async (t) => {
    const gateway = await serve(t, { processes }, options)
    /** Stops a process once it has printed its first line, which it gives with the way that the run ended. */
    const stopWhenUp = async (name) => {
      const [first] = await gateway.lines(1, name)
      const { state, lastExit } = (await gateway.post(`${name}/stop`)).json
      t.equal(state, 'stopped')
      return { first, ...lastExit }
    }

    await t.test('stdin is flushed and closed, which is enough for a filter', async (t) => {
      await gateway.post('eof/stdin', 'held\nunfinished ')
      t.match((await gateway.post('eof/stop')).json.lastExit, { code: 0, signal: null })
      const events = await eventsOfRuns(gateway, 'eof')
      t.same(textsOf(events), ['held', 'unfinished bye'])
      t.same(statesOf(events), ['starting', 'running', 'stopping', 'stopped'])
    })

    await t.test('the stop message comes last, as a line of its own, and has the whole timeout', async (t) => {
      await gateway.post('farewell/messages', 'work')
      await gateway.post('glued/stdin', 'work\nunfinished')
      for (const name of ['farewell', 'glued', 'leisurely']) await gateway.post(`${name}/stop`)
      t.same(await textsOfRuns(gateway, 'farewell'), ['work', 'quit'])
      t.same(await textsOfRuns(gateway, 'glued'), ['work', 'quit', 'unfinished'])
      t.same(await textsOfRuns(gateway, 'leisurely'), ['quit'])
    })

    await t.test('a child that stays gets the signal, and its output is read to the end', async (t) => {
      t.match(await stopWhenUp('sleeper'), { code: null, signal: 'SIGTERM' })
      t.match(await stopWhenUp('custom'), { code: 7 })
      t.equal((await textsOfRuns(gateway, 'custom')).join(), ['up', ...numbers(30_000)].join())
    })

    await t.test('one that ignores it gets SIGKILL, and no descendant is left either way', async (t) => {
      for (const [name, signal] of Object.entries({
        stubborn: 'SIGKILL',
        family: 'SIGTERM',
        wrappedStubborn: 'SIGTERM',
      })) {
        const end = await stopWhenUp(name)
        t.equal(end.signal, signal)
        await untilGone(Number(end.first))
      }
    })

    await t.test('a program has time to clean up, though the shell around it dies at once', async (t) => {
      await stopWhenUp('wrapped')
      t.same(await textsOfRuns(gateway, 'wrapped'), ['up', 'cleaned'])
    })

    await t.test('also if it holds none of the pipes, or the child has left before the signal', async (t) => {
      for (const name of ['redirected', 'leftBehind']) {
        const file = join(gateway.folder, name)
        await eventually(() => existsSync(file) && readFileSync(file, 'utf8'))
        await gateway.post(`${name}/stop`)
        t.equal(readFileSync(file, 'utf8'), 'up\ncleaned\n', name)
      }
    })

    await t.test('a suspended child is woken for the signal', async (t) => {
      await gateway.lines(1, 'suspended')
      await gateway.post('suspended/signal', { signal: 'SIGSTOP' })
      t.match(await stopWhenUp('suspended'), { signal: 'SIGTERM' })
    })

    await t.test('a signal on request goes to the child alone', async (t) => {
      const [descendant] = await gateway.lines(1, 'signalled')
      t.match(await gateway.post('signalled/signal', { signal: 'SIGHUP' }), { status: 200, json: { state: 'running' } })
      t.same(await gateway.lines(2, 'signalled'), [descendant, 'hup'])
      t.ok(isAlive(descendant))
      t.equal((await gateway.post('signalled/signal', { signal: 'SIGNOPE' })).status, 400)
    })

    await t.test('where a line for the shell is one program, that program is the child', async (t) => {
      const [pid] = await gateway.lines(1, 'line')
      t.equal((await gateway.post('line/signal', { signal: 'SIGHUP' })).json.pid, Number(pid))
      t.same(await gateway.lines(2, 'line'), [pid, 'hup'])
    })
  })
}

t.test('what is still in the pipe', async (t) => {
  const gateway = await serve(t, {
    processes: {
      behind: { command: `${gate('read')}; exec cat`, stop: atOnce },
      deaf: {
        command: '[ -e again ] && exec cat; : > again; echo up; exec sleep 60',
        stop: { message: 'quit', timeout: '50ms' },
      },
    },
  })

  await t.test('holds the signal back', async (t) => {
    await gateway.post('behind/messages', 'a\nb')
    const stopped = gateway.post('behind/stop')
    await gateway.untilState('stopping', 'behind')
    t.equal((await gateway.post('behind/messages', 'late')).status, 409)
    await gateway.lines(1, 'deaf')
    await gateway.post('deaf/messages', 'work')
    await gateway.post('deaf/restart')
    t.equal((await gateway.status('behind')).state, 'stopping', 'for longer than another process took to time out')
    openGate(gateway, 'read')
    t.same((await stopped).json.ledger.stdin, { sent: 2, delivered: 2, pending: 0, dropped: 0 })
  })

  await t.test('goes to the next run, except for the stop message', async (t) => {
    await gateway.post('deaf/messages', 'more')
    t.same(await gateway.lines(3, 'deaf'), ['up', 'work', 'more'])
    t.same((await gateway.status('deaf')).ledger.stdin, { sent: 3, delivered: 2, pending: 0, dropped: 1 })
  })
})
