// Output that is very long, very plentiful or not text at all.
import { createHash, randomBytes } from 'node:crypto'
import t from 'tap'
import WebSocket from 'ws'
import { balances, serve } from '../support/gateway.js'
import { eventsOfRuns, PATHS } from '../support/runs.js'
import { eventOf } from '../support/wait.js'

const MiB = 2 ** 20
const letters = (bytes) => `head -c ${bytes} /dev/zero | tr '\\0' x`
const digest = (chunks) => chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha1')).digest('hex')

const processes = {
  long: { command: `${letters(10_000_000)}; echo`, start: 'demand' },
  endless: { command: letters(200_000_000), start: 'demand', stdout: { maxLine: '1MiB', history: '2MiB' } },
  noisy: { command: 'yes "$(printf %0100d 0)" >&2 & exec cat', start: 'manual', stop: { grace: '0ms' } },
  shouting: { command: `${letters(1_000_000)} >&2; echo >&2`, start: 'manual' },
  bytes: { command: ['cat'], stdout: { framing: 'bytes' }, stdin: { flush: 'block' } },
}

for (const [path, options] of PATHS) {
  t.test(`on ${path}`, async (t) => {
    const gateway = await serve(t, { processes }, options)
    const logOf = (name) => gateway.log.items.map((line) => JSON.parse(line)).filter((line) => line.process === name)

    await t.test('a 10 MB line is one line, though history is smaller', async (t) => {
      const socket = await gateway.socket('long/stream')
      await socket.closed
      t.equal(socket.items.length, 1)
      t.ok(socket.items[0] === 'x'.repeat(10_000_000))
      t.equal((await gateway.get('long/output?tail=1')).json.events[0].text.length, 10_000_000)
    })

    await t.test('200 MB with no newline pass in pieces, within the bounds', async (t) => {
      const ws = new WebSocket(gateway.urlOf('endless/stream').replace('http', 'ws'))
      const sizes = []
      ws.on('message', (frame) => sizes.push(frame.length))
      const closed = eventOf(ws, 'close')
      let most = 0
      await gateway.until(({ state, buffers }) => {
        most = Math.max(most, buffers.partial_line + buffers.history + buffers.subscribers)
        return state === 'exited'
      }, 'endless')
      await closed
      t.same(sizes, [...Array(Math.floor(200_000_000 / MiB)).fill(MiB), 200_000_000 % MiB])
      t.ok(most > 0 && most < 7 * MiB, `it held ${most} bytes at most`)
      t.equal((await gateway.get('endless/output?tail=1')).json.events[0].partial, true)
    })

    await t.test('a flood on stderr neither holds up stdout nor fills the log', async (t) => {
      await gateway.post('noisy/start')
      await gateway.until(({ read }) => read.stderr.lines > 200_000, 'noisy')
      t.equal((await gateway.post('noisy/requests', 'still here')).text, 'still here\n')
      const status = (await gateway.post('noisy/stop')).json
      t.ok(status.buffers.history <= status.limits.history)
      const total = () => logOf('noisy').reduce((sum, line) => sum + (line.omitted ?? Number('stream' in line)), 0)
      await gateway.log.find(() => total() === status.read.stderr.lines)
      const seconds = logOf('noisy').filter(({ omitted }) => omitted).length
      const logged = logOf('noisy').filter(({ stream }) => stream).length
      t.ok(logged > 0 && logged <= 100 * (seconds + 1), `${logged} lines are logged, and all the others counted`)
    })

    await t.test('a long line on stderr is cut in the log and whole in the output', async (t) => {
      await gateway.post('shouting/start')
      const logged = JSON.parse(await gateway.log.find((line) => /"shouting".*"stderr"/.test(line)))
      t.equal(logged.msg, `${'x'.repeat(2048)}…`)
      t.equal((await eventsOfRuns(gateway, 'shouting')).find(({ text }) => text).text.length, 1_000_000)
    })

    await t.test('framing: bytes carries any bytes both ways, with nothing added or held', async (t) => {
      const [raw, json] = await Promise.all(['', '?format=json'].map((query) => gateway.socket(`bytes/stream${query}`)))
      const awkward = Buffer.from('\xef\xbb\xbf\r\n\0\xff', 'latin1')
      raw.send(awkward)
      t.same(await raw.first(1), [awkward])
      const event = await json.find(({ type }) => type === 'line')
      t.same([event.base64, event.text], [awkward.toString('base64'), undefined])
      json.ws.close()

      const frames = [1, 70_000, 3 * MiB].map((size) => randomBytes(size))
      for (const frame of frames) raw.send(frame)
      let missing = Buffer.concat([awkward, ...frames]).length
      await raw.find((frame) => {
        missing -= frame.length
        return missing <= 0
      })
      t.equal(digest(raw.items), digest([awkward, ...frames]))
      const status = await gateway.until(({ ledger }) => ledger.stdin.pending === 0, 'bytes')
      t.same(status.ledger.stdin, { sent: 4, delivered: 4, pending: 0, dropped: 0 })
      t.ok(balances(status))
    })
  })
}
