// Children that read slowly, partly or not at all.
import { createHash } from 'node:crypto'
import t from 'tap'
import { balances, serve, textsOf } from '../support/gateway.js'
import { eventsOfRuns, gate, numbers, openGate, PATHS, textsOfRuns } from '../support/runs.js'

const promptly = { backoff: { min: '1ms', max: '1ms' } }
const impatient = { stop: { grace: '0ms', timeout: '50ms' } }
const unread = (count) => ({ sent: count, delivered: 0, pending: count, dropped: 0 })

t.test('the ledger sees into the pipe', async (t) => {
  const gateway = await serve(t, {
    processes: {
      asleep: { command: ['sleep', '60'], ...impatient },
      one: { command: 'read a; echo "$a"; exit 1', ...promptly },
      half: { command: '[ -e cut ] && exec cat; dd bs=1 count=6 status=none of=cut; exit 1', ...promptly },
      once: { command: `${gate('go')}; read a`, restart: 'never' },
      closed: { command: `${gate('go')}; read a`, restart: 'never' },
      restarted: { command: '[ -e second ] && exec cat; : > second; echo up; exec sleep 60', ...impatient },
      deaf: { command: '[ -e hearing ] && exec cat; : > hearing; exec <&-; echo deaf; exec sleep 60', ...impatient },
    },
  })

  await t.test('147 messages to a child that sleeps are pending, with their bytes in the pipe', async (t) => {
    const body = `${numbers(147).join('\n')}\n`
    await gateway.post('asleep/messages', body)
    const { ledger, buffers } = await gateway.until(({ buffers }) => buffers.stdin_pipe > 0, 'asleep')
    t.same(ledger.stdin, unread(147))
    t.match(buffers, { stdin_pipe: body.length, stdin_queue: 0, stdin_writer: 0 })
  })

  await t.test('three messages to a child that takes one and fails make three runs', async (t) => {
    await gateway.post('one/messages', 'a\nb\nc')
    const events = (await eventsOfRuns(gateway, 'one', 3)).filter(({ text, code }) => text || code)
    t.same(
      events.map(({ text, run }) => text ?? run),
      ['a', 1, 'b', 2, 'c', 3],
    )
    t.same((await gateway.status('one')).ledger.stdin, { sent: 3, delivered: 3, pending: 0, dropped: 0 })
  })

  await t.test('a message that was half read goes to the next run whole', async (t) => {
    await gateway.post('half/messages', 'one\nsecond\nthird')
    t.same(await gateway.lines(2, 'half'), ['second', 'third'])
  })

  await t.test('with no run due the unread ones are dropped, also after a close', async (t) => {
    for (const name of ['once', 'closed']) await gateway.post(`${name}/messages`, 'a\nb\nc')
    t.match(await gateway.post('closed/stdin/close'), { status: 200 })
    t.same((await gateway.status('closed')).ledger.stdin, unread(3))
    openGate(gateway, 'go')
    for (const name of ['once', 'closed']) {
      const { ledger, drops } = await gateway.untilState('exited', name)
      t.same([ledger.stdin, drops.stdin.exited], [{ sent: 3, delivered: 1, pending: 0, dropped: 2 }, 2])
    }
  })

  for (const [name, behaviour] of [
    ['restarted', 'a restart carries over what is in the pipe and what is behind it'],
    ['deaf', 'so it does from a child that has closed its stdin'],
  ]) {
    await t.test(behaviour, async (t) => {
      await gateway.lines(1, name)
      await gateway.post(`${name}/messages`, numbers(50_000).join('\n'))
      t.same((await gateway.status(name)).ledger.stdin, unread(50_000))
      await gateway.post(`${name}/restart`)
      t.equal((await gateway.lines(50_001, name)).slice(1).join(), numbers(50_000).join())
    })
  }
})

const processes = {
  full: { command: `${gate('awake')}; exec cat`, stdin: { queue: '256KiB' } },
  cat: { command: ['cat'], stdin: { queue: '4MiB' }, stdout: { history: '1MiB' } },
  mixer: { command: ['cat'] },
  closer: { command: 'head -c 100000 > /dev/null; exec <&-; exec sleep 60', ...impatient },
  dier: { command: 'head -c 100000 > /dev/null; kill -KILL $$', restart: 'never' },
  sort: { command: ['sort'] },
}

for (const [path, options] of PATHS) {
  t.test(`on ${path}`, async (t) => {
    const gateway = await serve(t, { processes }, options)

    await t.test('a full queue refuses more and forgets nothing', async (t) => {
      const accepted = []
      let answer
      for (let n = 0; n < 200; n++) {
        const line = String(n).padEnd(20_000, '.')
        answer = await gateway.post('full/messages', line)
        if (answer.status !== 202) break
        accepted.push(line)
      }
      t.match(answer, { status: 429, json: { code: 'queue_full' } })
      t.ok(answer.headers.get('retry-after'))
      const { buffers, ledger } = await gateway.status('full')
      t.ok(buffers.stdin_writer + buffers.stdin_queue + buffers.stdin_pipe <= 256 * 1024)
      t.match(ledger.stdin, { sent: accepted.length, dropped: 0 })
      openGate(gateway, 'awake')
      await gateway.post('full/stdin/close')
      t.ok((await textsOfRuns(gateway, 'full')).join() === accepted.join())
    })

    await t.test('64 MB go through cat and come back the same', async (t) => {
      const [sent, returned] = [createHash('sha1'), createHash('sha1')]
      const { body } = await fetch(gateway.urlOf('cat/stream'))
      const reading = body.pipeTo(new WritableStream({ write: (chunk) => void returned.update(chunk) }))
      for (let part = 0; part < 64; part++) {
        const text = numbers(1000, part * 1000)
          .map((n) => `${n.padEnd(999, '.')}\n`)
          .join('')
        sent.update(text)
        await gateway.post('cat/messages?wait=delivered', text)
      }
      await gateway.post('cat/stdin/close')
      await reading
      t.equal(returned.digest('hex'), sent.digest('hex'))
      const all = { sent: 64_000, delivered: 64_000, pending: 0, dropped: 0 }
      t.match((await gateway.status('cat')).ledger, { stdin: all, output: all })
    })

    await t.test('lines of 100 kB from 50 clients at once are not mixed', async (t) => {
      const lines = numbers(50, 10).map((n) => n.repeat(50_000))
      await Promise.all(lines.map((line) => gateway.post('mixer/messages', line)))
      t.ok((await gateway.lines(50, 'mixer')).sort().join() === lines.join())
    })

    await t.test('a child that closes its stdin or dies during a write harms nobody', async (t) => {
      const body = numbers(300_000).join('\n')
      t.match(await gateway.post('dier/messages?wait=delivered', body), { status: 502, json: { code: 'dropped' } })
      await gateway.post('closer/messages', body)
      t.match(await gateway.post('closer/stdin/flush'), { json: { code: /^(dropped|not_running)$/ } })
      t.match(await gateway.post('closer/messages', 'more'), { status: 409, json: { message: /stdin closed/ } })
      t.ok(balances(await gateway.status('closer')))
      await gateway.post('closer/stop')
      for (const name of ['closer', 'dier']) {
        const { sent, delivered, pending, dropped } = (await gateway.status(name)).ledger.stdin
        t.same([sent, delivered + dropped, pending], [300_000, 300_000, 0])
        t.ok(delivered > 0 && dropped > 0)
      }
    })

    await t.test('sort prints once its input is closed, and has then exited', async (t) => {
      await gateway.post('sort/messages', 'pear\napple\nfig')
      await gateway.post('sort/stdin/close')
      const events = await eventsOfRuns(gateway, 'sort')
      t.same(textsOf(events), ['apple', 'fig', 'pear'])
      t.match(events.at(-1), { state: 'exited', code: 0 })
    })
    t.equal(gateway.stderr, '')
  })
}
