// When a process has a run: policies, start modes, readiness and racing commands.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { TRANSITIONS } from '../../dist/src/child/states.js'
import { balances, serve, textsOf } from '../support/gateway.js'
import { eventsOfRuns, gate, numbers, openGate, statesOf } from '../support/runs.js'

const backoff = { min: '1ms', max: '1ms' }
const stop = { grace: '0ms' }
const RUN = ['starting', 'running']

const gateway = await serve(t, {
  processes: {
    clean: { command: 'exit 0' },
    never: { command: 'exit 3', restart: 'never' },
    looping: { command: 'exit 3', maxRestarts: 2, backoff: { min: '40ms' } },
    always: { command: 'exit 0', restart: 'always', maxRestarts: 1, backoff },
    aborted: { command: 'ulimit -c 0; kill -ABRT $$', restart: 'never' },
    stable: { command: 'echo >> runs; [ "$(wc -l < runs)" = 2 ] && sleep 10; exit 1', maxRestarts: 1, backoff },
    waiting: { command: '[ -e waited ] && exec cat; : > waited; exit 1', backoff: { min: '1h', max: '1h' } },
    abandoned: { command: 'exit 1', backoff: { min: '1h', max: '1h' } },
    manual: { command: ['cat'], start: 'manual' },
    demand: { command: 'read a; echo "$a"', start: 'demand' },
    watched: { command: 'echo first', start: 'demand' },
    slow: { command: `echo banner; ${gate('ready')}; echo listening >&2; exec cat`, ready: { line: '^listening' } },
    mute: { command: ['cat'], ready: { line: '^never', timeout: '20ms' }, maxRestarts: 1, backoff },
    interrupted: { command: ['cat'], ready: { line: '^never' }, start: 'manual' },
    raced: { command: 'echo in >> marks; cat; sleep 0.01; echo out >> marks', start: 'manual', stop: { grace: '5s' } },
    hasty: {
      command: ['seq', '2000'],
      start: 'manual',
      restart: 'always',
      maxRestarts: null,
      backoff,
      stop,
      stdout: { history: '16KiB', stallTimeout: '1h' },
    },
  },
})

t.test('the policy decides what follows an exit', async (t) => {
  const life = async (name, runs) => statesOf(await eventsOfRuns(gateway, name, runs))
  t.same(await life('clean'), [...RUN, 'exited'])
  t.same(await life('never'), [...RUN, 'failed'])
  t.same(await life('always', 2), [...RUN, 'backoff', ...RUN, 'exited'])
  t.match((await gateway.untilState('failed', 'aborted')).lastExit, { code: null, signal: 'SIGABRT' })
  t.match(await gateway.post('never/messages', 'x'), { status: 409, json: { code: 'not_running' } })
})

t.test('a crash loop waits longer each time and then gives up, until it is started again', async (t) => {
  const events = await eventsOfRuns(gateway, 'looping', 3)
  t.same(statesOf(events), [...RUN, 'backoff', ...RUN, 'backoff', ...RUN, 'failed'])
  t.match(await gateway.status('looping'), { run: 3, restarts: 2, pid: null, lastExit: { code: 3, signal: null } })
  t.equal(await gateway.metric('linegate_process_restarts_total', { process: 'looping' }), 2)
  t.ok(Date.parse(events[6].time) - Date.parse(events[0].time) >= 100, 'at least 40 ms and 80 ms')
  t.ok(await gateway.log.find((line) => /"looping".*gave up after 2 restarts/.test(line)))
  await gateway.post('looping/start')
  t.equal((await gateway.untilState('failed', 'looping')).run, 6)
})

t.test('during backoff messages wait; a start ends the wait, and a stop drops them', async (t) => {
  for (const name of ['waiting', 'abandoned']) {
    await gateway.untilState('backoff', name)
    t.equal((await gateway.post(`${name}/messages`, 'kept')).status, 202)
  }
  t.match((await gateway.post('waiting/start')).json, { state: 'running', run: 2 })
  t.same(await gateway.lines(1, 'waiting'), ['kept'])
  t.match((await gateway.post('abandoned/stop')).json, { state: 'stopped', run: 1, drops: { stdin: { exited: 1 } } })
})

t.test('a manual process starts only on request, and repeating a request is harmless', async (t) => {
  const socket = await gateway.socket('manual/stream')
  t.equal((await gateway.post('manual/messages', 'x')).status, 409)
  t.equal((await gateway.post('manual/signal', { signal: 'SIGHUP' })).status, 409)
  const answers = []
  for (const action of ['stop', 'start', 'start', 'restart', 'stop', 'stop', 'restart']) {
    const { state, run } = (await gateway.post(`manual/${action}`)).json
    answers.push(`${state} ${run}`)
  }
  t.same(answers, ['stopped 0', 'running 1', 'running 1', 'running 2', 'stopped 2', 'stopped 2', 'running 3'])
  socket.send('again')
  t.same(await socket.first(1), ['again'], 'a raw stream outlasts stops')
})

t.test('a message, a request or a subscriber starts a demand process, each time', async (t) => {
  await gateway.get('demand/output')
  t.match(await gateway.status('demand'), { state: 'stopped', run: 0 }, 'looking at it does not')
  await gateway.post('demand/messages', 'one')
  await gateway.untilState('exited', 'demand')
  t.equal((await gateway.post('demand/requests', 'two')).text, 'two\n')
  t.same(await gateway.lines(2, 'demand'), ['one', 'two'])
  for (const run of [1, 2]) t.equal((await gateway.get('watched/stream')).text, 'first\n', `run ${run}`)
})

t.test('a process is starting until a line matches', async (t) => {
  await gateway.lines(1, 'slow')
  t.equal((await gateway.status('slow')).state, 'starting')
  t.equal(await gateway.metric('linegate_process_up', { process: 'slow' }), 0)
  const answers = [gateway.post('slow/start'), gateway.post('slow/requests', 'reply')]
  openGate(gateway, 'ready')
  t.match(await Promise.all(answers), [{ json: { state: 'running', run: 1 } }, { text: 'reply\n' }])
})

t.test('one that is not ready in time has failed, even if it then exits with 0', async (t) => {
  const events = await eventsOfRuns(gateway, 'mute', 2)
  t.same(statesOf(events), ['starting', 'stopping', 'backoff', 'starting', 'stopping', 'failed'])
  t.match(events.at(-1), { code: 0, error: /no line matched .*never.* within 20ms/ })
})

t.test('a stop answers a start that still waits', async (t) => {
  const started = gateway.post('interrupted/start')
  await gateway.untilState('starting', 'interrupted')
  t.equal((await gateway.post('interrupted/stop')).json.state, 'stopped')
  t.match(await started, { status: 200, json: { state: /^stop/ } })
})

t.test('racing starts, stops and restarts never make two runs at once', async (t) => {
  const actions = ['start', 'restart', 'stop', 'restart', 'start', 'stop', 'start']
  const accepted = []
  const race = async (offset) => {
    for (let step = 0; step < 15; step++) {
      const { status } = await gateway.post(`raced/${actions[(step * offset) % actions.length]}`)
      if (status !== 200) t.fail(`a command got ${status}`)
      const text = `${offset}-${step}`
      if ((await gateway.post('raced/messages', text)).status === 202) accepted.push(text)
    }
  }
  await Promise.all([1, 2, 3, 4, 5, 6].map(race))
  const status = (await gateway.post('raced/stop')).json
  t.ok(status.run > 1 && balances(status))
  t.equal(readFileSync(join(gateway.folder, 'marks'), 'utf8'), 'in\nout\n'.repeat(status.run))
  const events = await eventsOfRuns(gateway, 'raced', status.run)
  const states = ['stopped', ...statesOf(events)]
  t.ok(states.slice(1).every((state, index) => TRANSITIONS[states[index]].includes(state)))
  t.equal(new Set(textsOf(events)).size + status.ledger.stdin.dropped, accepted.length)
})

t.test('short runs wait for a subscriber that is behind, like one long run', async (t) => {
  const socket = await gateway.socket('hasty/stream?format=json')
  socket.ws.pause()
  await gateway.post('hasty/start')
  await gateway.until(({ backpressure }) => backpressure, 'hasty')
  // Another process's runs are the clock.
  for (const _ of numbers(40)) await gateway.post('manual/restart')
  const { state, buffers } = await gateway.status('hasty')
  t.equal(state, 'backoff')
  t.ok(buffers.history < 64 * 1024, `history holds ${buffers.history} bytes`)
  socket.ws.terminate()
  const { run } = await gateway.status('hasty')
  await gateway.until((status) => status.run > run, 'hasty')
  await gateway.post('hasty/stop')
})

t.test('a run of 10 s resets the count of restarts', async (t) => {
  t.equal((await gateway.untilState('failed', 'stable')).run, 3)
})
