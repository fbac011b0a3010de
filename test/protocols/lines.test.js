import t from 'tap'
import { balances, serve } from '../support/gateway.js'

/** Answers each line, but one that starts with `late` only after SIGUSR1, and `never` not at all. */
const HESITANT = `trap 'woken=1' USR1; echo ready
  while read -r line; do
    case $line in
      late*) echo waiting >&2; while [ -z "$woken" ]; do sleep 0.01; done; woken= ;;
      never) continue ;;
    esac
    echo "re: $line"
  done`
const hesitant = (settings) => ({ command: HESITANT, ready: { line: '^ready' }, log: 'none', ...settings })

const gateway = await serve(t, {
  processes: {
    cat: { command: ['cat'], stdin: { flush: 'block' } },
    pieces: { command: ['cat'], stdout: { maxLine: 10 } },
    late: hesitant(),
    hangup: hesitant(),
    barred: hesitant(),
    silent: hesitant(),
    restarts: hesitant({ onRequestTimeout: 'restart' }),
    banner: { command: 'echo Welcome; echo Ready; exec cat', ready: { line: '^Ready' }, start: 'demand' },
    prompt: { command: `while read -r line; do echo "$line"; printf '> '; done`, stdout: { partialAfter: '20ms' } },
    oneshot: { command: 'read -r line; printf %s "$line"; exit "$line"', start: 'demand', restart: 'never' },
    deaf: { command: ['sleep', '600'] },
    stopped: { command: ['cat'], start: 'manual' },
  },
})
const ask = (name, body, query = '', options = {}) => gateway.post(`${name}/requests?${query}`, body, options)
const untilWaiting = (name) => gateway.until(({ read }) => read.stderr.lines > 0, name)
const wake = (name) => gateway.post(`${name}/signal`, { signal: 'SIGUSR1' })

t.test('the reply is the next line, the next N, or all through a mark', async (t) => {
  const reply = await ask('cat', 'é')
  t.match([reply.status, reply.headers.get('content-type'), reply.text], [200, /^text\/plain/, 'é\n'])
  t.equal((await ask('cat', '')).text, '\n')
  t.equal((await ask('cat', 'a\nb\nc', 'lines=3')).text, 'a\nb\nc\n')
  t.equal((await ask('cat', 'a\nnot END\nEND 0', 'until=END')).text, 'a\nnot END\nEND 0\n')
  t.equal((await ask('pieces', 'x'.repeat(35))).text, `${'x'.repeat(35)}\n`)
  t.equal((await ask('prompt', 'a', 'until=%3E')).text, 'a\n> \n')
  t.same((await gateway.lines(1, 'cat')).slice(0, 2), ['é', ''], 'replies are in the output log too')
  t.equal(await gateway.metric('linegate_request_seconds_count', { process: 'cat' }), 4)
  t.match(await ask('silent', 'never', 'lines=0'), { status: 204, text: '' })
})

t.test('200 callers at once each get their own reply', async (t) => {
  const bodies = Array.from({ length: 200 }, (_, n) => `${n}\n`)
  t.same(
    (await Promise.all(bodies.map((body) => ask('cat', body)))).map(({ text }) => text),
    bodies,
  )
})

t.test('a request starts a process on demand, and its banner is no reply', async (t) => {
  t.equal((await ask('banner', 'first')).text, 'first\n')
})

t.test('a late reply is set aside after a timeout', async (t) => {
  await gateway.untilState('running', 'late')
  t.match((await ask('late', 'late one', 'timeout=500ms')).json, { statusCode: 504, code: 'timeout' })
  t.match((await ask('late', 'impatient', 'timeout=10ms')).json, { statusCode: 504, message: /never sent/ })
  const next = ask('late', 'next')
  await untilWaiting('late')
  await wake('late')
  t.equal((await next).text, 're: next\n')
  t.same((await gateway.status('late')).ledger.stdin, { sent: 2, delivered: 2, pending: 0, dropped: 0 })
})

t.test('and after a hang-up', async (t) => {
  const caller = new AbortController()
  const abandoned = ask('hangup', 'late one', '', { signal: caller.signal })
  await untilWaiting('hangup')
  caller.abort()
  await t.rejects(abandoned)
  const next = ask('hangup', 'next')
  await wake('hangup')
  t.equal((await next).text, 're: next\n')
})

t.test('other input waits while a request is open', async (t) => {
  const open = ask('barred', 'late one')
  await untilWaiting('barred')
  await gateway.post('barred/messages', 'other')
  t.match((await gateway.status('barred')).buffers, { stdin_queue: 6, stdin_pipe: 0 })
  await wake('barred')
  t.equal((await open).text, 're: late one\n')
  t.equal((await gateway.lines(4, 'barred')).at(-1), 're: other')
})

t.test('a timeout says how far the request got, and the next one goes ahead in the end', async (t) => {
  t.match((await ask('silent', 'never', 'timeout=1s')).json, { message: /read it and printed nothing.*--tty/ })
  t.equal((await ask('silent', 'next')).text, 're: next\n')
  t.match((await ask('cat', 'one', 'lines=2&timeout=1s')).json, { message: /not the whole reply/ })
  t.match((await ask('deaf', 'a', 'timeout=50ms')).json, { message: /has not read it/ })
  await gateway.post('deaf/signal', { signal: 'SIGKILL' })
  const { ledger } = await gateway.until(({ run }) => run === 2, 'deaf')
  t.same(ledger.stdin, { sent: 1, delivered: 0, pending: 0, dropped: 1 }, 'it goes to no other run')
})

t.test('onRequestTimeout: restart gives the next request a new run', async (t) => {
  t.equal((await ask('restarts', 'late one', 'timeout=500ms')).status, 504)
  t.equal((await ask('restarts', 'next')).text, 're: next\n')
  t.equal((await gateway.status('restarts')).run, 2)
})

t.test('a last line without a newline is a reply only if the child exits cleanly', async (t) => {
  t.equal((await ask('oneshot', '0')).text, '0\n')
  t.match((await ask('oneshot', '3')).json, { statusCode: 502, code: 'process_exited', message: /exit code 3/ })
})

t.test('bad requests', async (t) => {
  t.match((await ask('stopped', 'a')).json, { statusCode: 409, code: 'not_running' })
  for (const query of ['lines=-1', 'until=', 'lines=2&until=x', 'timeout=soon'])
    t.equal((await ask('cat', 'a', query)).status, 400, query)
  const wrongMethod = await gateway.get('cat/requests')
  t.same([wrongMethod.status, wrongMethod.headers.get('allow')], [405, 'POST'])
  t.ok((await gateway.get('/v1/processes')).json.processes.every(balances))
})
