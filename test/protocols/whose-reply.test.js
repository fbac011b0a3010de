// No caller gets a line that was meant for another, whichever way the child reads.
import { closeSync, openSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runCli, serve } from '../support/gateway.js'
import { gate, openGate } from '../support/runs.js'
import { needs } from '../support/system.js'

const python = (...lines) => ['python3', '-c', ['import select, sys, time', ...lines].join('\n')]
const ANSWER = ['  time.sleep(0.05)', '  print("got", line.strip())']
const BANNER = ['time.sleep(0.4)', 'print("ready")']
const BANNERS = {
  sh: 'sleep 0.4; echo ready; while read -r line; do sleep 0.05; echo "got $line"; done',
  descendant: 'sleep 0.4; echo ready; while line=$(head -n 1) && [ -n "$line" ]; do echo "got $line"; done',
  pipeline: 'cat | cat | { sleep 0.4; echo ready; while read -r line; do echo "got $line"; done; }',
  reopened: 'sleep 0.4; echo ready; while read -r line <&5; do echo "got $line"; done 5</dev/stdin',
  read: python(...BANNER, 'for line in sys.stdin:', ...ANSWER),
  select: python(...BANNER, 'while select.select([0], [], []) and (line := input()):', ...ANSWER),
  poll: python(...BANNER, 'p = select.poll(); p.register(0)', 'while p.poll() and (line := input()):', ...ANSWER),
  node: [
    process.execPath,
    '-e',
    `setTimeout(() => {
      console.log('ready')
      require('readline').createInterface(process.stdin).on('line', (line) => setTimeout(console.log, 50, 'got', line))
    }, 400)`,
  ],
}
const HELD = `trap 'woken=1' USR1
  while read -r line; do
    if [ "$line" = slow ]; then while [ -z "$woken" ]; do sleep 0.05; done; fi
    echo "got $line"
  done`

const stage = (fifo) => `while read -r line; do [ "$line" = slow ] && read -r _ <>${fifo}; echo "got $line"; done`

const onDemand = (command) => ({ command, start: 'demand' })
const gateway = await serve(t, {
  processes: {
    ...Object.fromEntries(Object.entries(BANNERS).map(([name, command]) => [name, onDemand(command)])),
    slow: onDemand('while read -r line; do [ "$line" = slow ] && sleep 6; echo "got $line"; done'),
    mute: onDemand('while read -r line; do [ "$line" = a=1 ] || echo "got $line"; done'),
    wordy: onDemand('while read -r line; do echo "got $line"; sleep 0.05; echo more; done'),
    polling: onDemand(
      python(
        'import os; os.set_blocking(0, False)',
        'while True:',
        '  try: print("got", os.read(0, 99).decode().strip())',
        '  except BlockingIOError: time.sleep(0.01)',
      ),
    ),
    held: onDemand(HELD),
    // Each of its processes is blocked in a read or a wait, also while it works.
    piped: onDemand(`mkfifo go; cat | ${stage('go')}`),
    // Until the file `joined` exists, its second stage does not have the pipe as its stdin.
    unjoined: onDemand(
      `mkfifo go2; cat | { exec 3<&0 </dev/null; ${gate('joined')}; exec <&3 3<&-; ${stage('go2')}; }`,
    ),
  },
})
const ask = (name, body, query = '') => gateway.post(`${name}/requests?${query}`, body)
async function askInTurn(name, bodies) {
  const replies = []
  for (const body of bodies) replies.push((await ask(name, body)).text)
  return replies
}
const OWN = ['got A\n', 'got B\n', 'got C\n']
t.jobs = 4

t.test('a child that is still at work is not given the next request', async (t) => {
  await ask('slow', 'first')
  t.equal((await ask('slow', 'slow', 'timeout=100ms')).status, 504)
  t.equal((await ask('slow', 'next')).text, 'got next\n')
})

async function replyAfterSlow(t, name, fifo) {
  t.equal((await ask(name, 'slow', 'timeout=100ms')).status, 504)
  const next = ask(name, 'next')
  // A third caller gives up, which leaves the gateway ample time to let the second go ahead.
  t.equal((await ask(name, 'slow', 'timeout=300ms')).status, 504)
  const go = openSync(join(gateway.folder, fifo), 'r+')
  t.teardown(() => closeSync(go))
  writeSync(go, '\n\n')
  return (await next).text
}

t.test('nor is a pipeline whose later stage is at work', async (t) => {
  await ask('piped', 'first')
  t.equal(await replyAfterSlow(t, 'piped', 'go'), 'got next\n')
})

t.test('nor one that was first seen before that stage was joined to it', async (t) => {
  const first = ask('unjoined', 'first')
  await gateway.until(({ ledger }) => ledger.stdin.delivered === 1, 'unjoined')
  openGate(gateway, 'joined')
  await first
  await ask('unjoined', 'second')
  t.equal(await replyAfterSlow(t, 'unjoined', 'go2'), 'got next\n')
})

t.test('a banner is no reply, with no ready key', needs('python3'), async (t) => {
  for (const name of Object.keys(BANNERS)) t.same(await askInTurn(name, 'ABC'), OWN, name)
})

t.test('a child that will never answer goes on, sooner than any wait for a late reply', async (t) => {
  await ask('mute', 'first')
  t.equal((await ask('mute', 'a=1', 'timeout=100ms')).status, 504)
  t.equal((await ask('mute', 'next', 'timeout=4s')).text, 'got next\n')
})

t.test('a child that never blocks on its input is still asked', needs('python3'), async (t) => {
  t.equal((await ask('polling', 'A')).text, 'got A\n')
})

t.test('lines that no request asked for are counted, and warned of once', async (t) => {
  await gateway.post('wordy/messages', 'plain')
  await gateway.lines(1, 'wordy')
  t.same(await askInTurn('wordy', 'ABC'), OWN)
  await gateway.lines(8, 'wordy')
  const { unsolicitedLines } = await gateway.status('wordy')
  t.ok([3, 4].includes(unsolicitedLines), 'one after each reply, and perhaps that of the plain message')
  t.equal(await gateway.metric('linegate_unsolicited_lines_total', { process: 'wordy' }), unsolicitedLines)
  const isWarning = (line) => /"wordy".*until.*lines.*ready/.test(line)
  await gateway.log.find(isWarning)
  t.equal(gateway.log.items.filter(isWarning).length, 1)
})

t.test('callers who wait show in the status, the metrics and ps', async (t) => {
  const first = ask('held', 'slow')
  await gateway.until(({ requests }) => requests.open === 1, 'held')
  const others = Array.from({ length: 19 }, (_, n) => ask('held', `${n}`))
  await ask('held', 'impatient', 'timeout=10ms')
  const status = await gateway.until(({ requests }) => requests.waiting === 19, 'held')
  t.match(status, { requests: { open: 1 }, requestTimeouts: 1 })
  const metric = (name) => gateway.metric(`linegate_${name}`, { process: 'held' })
  t.same(await Promise.all(['requests_waiting', 'requests_open', 'request_timeouts_total'].map(metric)), [19, 1, 1])
  t.match((await runCli(['ps', '--url', gateway.url])).stdout, /WAITING +OPEN +TIMEOUTS.*\nheld [^\n]* 19 +1 +1 /s)
  await gateway.post('held/signal', { signal: 'SIGUSR1' })
  await Promise.all([first, ...others])
  t.same((await gateway.status('held')).requests, { waiting: 0, open: 0 })
})
