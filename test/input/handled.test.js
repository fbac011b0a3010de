// From "read" to "handled": the hint, stdin.pace, ack and dead letters.
import { writeFileSync } from 'node:fs'
import t from 'tap'
import { balances, serve } from '../support/gateway.js'
import { needs } from '../support/system.js'

const python = (...lines) => ['python3', '-c', ['import os, sys, time', ...lines].join('\n')]
/** Makes a new buffered reader for each line, and so throws its read-ahead away. */
const FORGETFUL = python('while line := open(0, closefd=False).readline():', '  print("did", line.strip())')
const CRASHER = [
  'for line in sys.stdin:',
  '  if line == "3\\n" and not os.path.exists("mended"): sys.exit(1)',
  '  print("did", line.strip())',
]
const READLINE = `require('readline').createInterface(process.stdin).on('line', (line) => {
  if (line === '3') process.exit(1)
  setImmediate(console.log, 'did', line)
})`
const crashing = (command, settings) => ({ command, backoff: { min: '1ms' }, start: 'demand', ...settings })
const CRASHERS = {
  python: crashing(python(...CRASHER), { ack: true }),
  node: crashing([process.execPath, '-e', READLINE], { ack: true }),
  banner: crashing(python('time.sleep(0.1)', 'print("hello")', ...CRASHER), { ack: true }),
  windowed: crashing(python(...CRASHER), { ack: { window: 16 } }),
}
const numbers = (count) => Array.from({ length: count }, (_, index) => String(index + 1))
const did = (list) => list.map((number) => `did ${number}`)
const PYTHON = needs('python3')

const gateway = await serve(t, {
  processes: {
    ...CRASHERS,
    paced: { command: FORGETFUL, stdin: { pace: true }, start: 'demand' },
    acked: { command: FORGETFUL, ack: true, start: 'demand' },
    pacedCat: { command: ['cat'], stdin: { pace: true } },
    plainCrash: crashing(python(...CRASHER)),
    pacedCrash: crashing(python(...CRASHER), { stdin: { pace: true } }),
    chatty: {
      command: 'while read -r line; do echo "working on $line"; [ "$line" = mute ] || echo "ok $line"; done',
      ack: { line: '^ok ', timeout: '500ms', attempts: 2 },
      backoff: { min: '1ms' },
    },
    wordy: crashing('while read -r l; do [ $l = bad ] && exit 1; echo working; sleep 0.1; echo "ok $l"; done', {
      ack: { line: '^ok ', attempts: 1 },
    }),
    poisoned: crashing('while read -r line; do [ "$line" = bad ] && exit 1; echo "did $line"; done', {
      ack: true,
      maxRestarts: 3,
    }),
    broken: crashing('read -r _; exit 1', { ack: { attempts: 1 }, maxRestarts: 1 }),
    unfinished: { command: ['cat'], ack: true, restart: 'never' },
    twice: { command: 'while read -r line; do printf "a\\nb\\n"; done', ack: true },
    held: {
      command: 'trap "woken=1" USR1; while read -r l; do until [ "$woken" ]; do sleep 0.02; done; echo $l; done',
      ack: true,
    },
  },
})
const send = (name, list, query = '') => gateway.post(`${name}/messages?${query}`, list.join('\n'))
const settled = (name) => gateway.until(({ ledger }) => ledger.stdin.pending === 0, name)
const handled = async (name, count) => {
  const isDone = ({ text }) => text?.startsWith('did ')
  const events = await gateway.events((all) => all.filter(isDone).length >= count, name)
  return events.filter(isDone).map(({ text }) => text)
}
const lettersOf = async (name) => (await gateway.get(`${name}/dead-letters`)).json.deadLetters
const WITHOUT_3 = did(numbers(100).filter((number) => number !== '3'))

t.test('a child that throws its read-ahead away gets 147 of 147', PYTHON, async (t) => {
  for (const name of ['paced', 'acked']) {
    t.equal((await send(name, numbers(147), 'wait=delivered')).status, 200)
    t.same(await handled(name, 147), did(numbers(147)), name)
  }
})

t.test('paced messages larger than the pipe stay whole', async (t) => {
  const messages = ['a'.repeat(4095), 'b'.repeat(4096), 'c', 'd'.repeat(100_000), '']
  await gateway.post('pacedCat/messages', `${messages.join('\n')}\n`)
  t.same(await gateway.lines(5, 'pacedCat'), messages)
})

t.test(
  'with no remedy, a failed run says what it read and printed, and the log names the remedies',
  PYTHON,
  async (t) => {
    await send('plainCrash', numbers(100))
    const { lastExit } = await gateway.until(({ run }) => run === 2, 'plainCrash')
    t.match(lastExit, { code: 1, read: 100, printed: 2 })
    t.match(await gateway.log.find((line) => /"plainCrash".*read ahead/.test(line)), /stdin\.pace.* ack /)
  },
)

t.test('with pace, a crash loses the one message', PYTHON, async (t) => {
  await send('pacedCrash', numbers(100))
  t.same(await handled('pacedCrash', 99), WITHOUT_3)
})

t.test('with ack, 99 are handled and the bad one is a dead letter', PYTHON, async (t) => {
  for (const name of Object.keys(CRASHERS)) {
    await send(name, numbers(100))
    const status = await settled(name)
    t.same(await handled(name, 99), WITHOUT_3, name)
    t.same(status.ledger.stdin, { sent: 100, delivered: 99, pending: 0, dropped: 1 })
    t.match(status, { deadLetters: 1, drops: { stdin: { attempts: 1 } } })
    t.ok(name === 'windowed' ? status.redelivered >= 2 : status.redelivered === 2)
    t.match(await lettersOf(name), [{ reason: 'attempts', attempts: 3, text: '3', time: /^\d{4}-/ }])
  }
  t.equal(await gateway.metric('linegate_messages_redelivered_total', { process: 'python' }), 2)
})

t.test('dead letters are retried or cleared', PYTHON, async (t) => {
  const [{ id }] = await lettersOf('python')
  t.match((await gateway.post('python/dead-letters/retry', { ids: [id, id + 1] })).json, { statusCode: 404 })
  t.equal((await gateway.post('python/dead-letters/retry', { ids: 'all' })).status, 400)
  t.equal((await gateway.post('python/dead-letters/retry', `${' '.repeat(100)}{"ids":[${id + 1}]}`)).status, 404)
  writeFileSync(`${gateway.folder}/mended`, '')
  t.match(await gateway.post('python/dead-letters/retry', { ids: [id] }), { status: 202, json: { accepted: 1 } })
  t.match(await gateway.post('banner/dead-letters/retry'), { status: 202, json: { accepted: 1 } })
  t.equal((await handled('python', 100)).at(-1), 'did 3')
  t.same((await gateway.request('DELETE', 'node/dead-letters')).json, { cleared: 1 })
  t.same([await lettersOf('python'), await lettersOf('node')], [[], []])
})

t.test('only lines that match are answers, and a run that gives none in time fails', async (t) => {
  t.equal((await send('chatty', ['a'], 'wait=delivered')).status, 200)
  t.equal((await gateway.post('chatty/requests?until=ok', 'asked')).text, 'working on asked\nok asked\n')
  t.match((await send('chatty', ['mute', 'b'], 'wait=delivered')).json, { code: 'dropped', message: /dead letter/ })
  const status = await settled('chatty')
  t.match(status, { lastExit: { cause: 'ack_timeout' }, ledger: { stdin: { delivered: 3, dropped: 1 } } })
})

t.test("what follows a request's reply is no answer to the next message", async (t) => {
  await send('wordy', ['first'], 'wait=delivered')
  t.equal((await gateway.post('wordy/requests', 'asked')).text, 'working\n')
  t.equal((await send('wordy', ['bad'], 'wait=delivered')).status, 502)
  t.match(await lettersOf('wordy'), [{ text: 'bad' }])
})

t.test('a row of bad messages does not fail a process that works', async (t) => {
  await send('poisoned', ['1', 'bad', 'bad', 'bad', '2'])
  t.same(await handled('poisoned', 2), did([1, 2]))
  t.equal((await lettersOf('poisoned')).length, 3)
})

t.test('what is pending when a process fails for good is kept as dead letters', async (t) => {
  await send('broken', numbers(4))
  await gateway.untilState('failed', 'broken')
  const letters = await lettersOf('broken')
  t.same(
    letters.map(({ text, reason }) => `${text} ${reason}`),
    ['1 attempts', '2 attempts', '3 exited', '4 exited'],
  )
})

t.test('an unfinished line that became a dead letter is retried as a line of its own', async (t) => {
  await gateway.post('unfinished/stdin', 'half')
  await gateway.post('unfinished/signal', { signal: 'SIGKILL' })
  await gateway.untilState('failed', 'unfinished')
  await gateway.post('unfinished/start')
  await gateway.post('unfinished/dead-letters/retry')
  await send('unfinished', ['next'], 'wait=delivered')
  t.same(await gateway.lines(1, 'unfinished'), ['half', 'next'])
})

t.test('an answer with nothing open is counted', async (t) => {
  await send('twice', ['x'])
  t.match(await gateway.until(({ unsolicitedLines }) => unsolicitedLines === 1, 'twice'), {
    ledger: { stdin: { delivered: 1 } },
  })
})

t.test('a message that is read stays pending, and a restart lets the run finish it', async (t) => {
  await send('held', ['a', 'b'])
  const { ledger } = await gateway.until(({ unanswered }) => unanswered === 1, 'held')
  t.same(ledger.stdin, { sent: 2, delivered: 0, pending: 2, dropped: 0 })
  const restarted = gateway.post('held/restart')
  await gateway.untilState('stopping', 'held')
  await gateway.post('held/signal', { signal: 'SIGUSR1' })
  await restarted
  const status = await gateway.until(({ unanswered }) => unanswered === 1, 'held')
  t.match(status, { run: 2, redelivered: 0, ledger: { stdin: { delivered: 1, pending: 1 } } })
  t.ok((await gateway.get('/v1/processes')).json.processes.every(balances))
})
