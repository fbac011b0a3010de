// A child for each WebSocket.
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import t from 'tap'
import { balances, serve, serveOne } from '../support/gateway.js'
import { MEMORY_PROBE, memoryOf } from '../support/memory.js'
import { childrenOf, descriptorsOf, endsRun, handshakeFor, numbers, PATHS, statesOf } from '../support/runs.js'
import { eventOf, eventually, untilGone } from '../support/wait.js'

const own = (command, settings) => ({ command, mode: 'per-connection', ...settings })
const processes = {
  echo: own('echo $$; exec cat', { maxInstances: 2 }),
  count: own(['seq', '30000']),
  crash: own('printf last; exit 3', { restart: 'always' }),
  missing: own(['./missing']),
  family: own('sleep 300 & echo $!; wait', { stop: { grace: '0ms' } }),
  saver: own('exec cat > saved'),
  manual: own(['cat'], { start: 'manual' }),
}

for (const [path, options] of PATHS) {
  t.test(`on ${path}`, async (t) => {
    const gateway = await serve(t, { processes }, options)

    await t.test('each socket has its own child, up to maxInstances, and the ledger sums them', async (t) => {
      const sockets = await Promise.all([1, 2].map(() => gateway.socket('echo/stream')))
      for (const [index, socket] of sockets.entries()) socket.send(`to ${index}`)
      const [[pid, first], [otherPid, second]] = await Promise.all(sockets.map((socket) => socket.first(2)))
      t.same([first, second, pid === otherPid], ['to 0', 'to 1', false])
      await t.rejects(gateway.socket('echo/stream'), { status: 503, message: /raise maxInstances/ })
      const ledger = { stdin: { sent: 2, delivered: 2 }, output: { sent: 4, delivered: 4 } }
      t.match(await gateway.status('echo'), { instances: 2, subscribers: 2, ledger })
      sockets[0].ws.close()
      await gateway.until(({ instances }) => instances === 1, 'echo')
      const third = await gateway.socket('echo/stream')

      t.match((await gateway.post('echo/restart')).json, { state: 'running', instances: 0, restarts: 1 })
      t.match([await third.closed, await sockets[1].closed], [{ code: 1001 }, { code: 1001 }])
    })

    await t.test("the socket closes after the child's last line, and the child is never restarted", async (t) => {
      const sockets = await Promise.all(['count', 'crash', 'missing'].map((name) => gateway.socket(`${name}/stream`)))
      t.match(await Promise.all(sockets.map(({ closed }) => closed)), [{ code: 1000 }, { code: 1011 }, { code: 1011 }])
      t.ok(sockets[0].items.join() === numbers(30_000).join())
      t.same(sockets[1].items, ['last'])
      const events = await gateway.socket('crash/stream?format=json')
      await events.closed
      t.same(statesOf(events.items), ['starting', 'running', 'failed'])
      t.match(events.items.find(endsRun), { code: 3 })
      t.match(await gateway.status('missing'), { state: 'running', lastExit: { error: /not found/ } })
    })

    await t.test('a socket that is cut off takes the descendants with it', async (t) => {
      const socket = await gateway.socket('family/stream')
      const [descendant] = await socket.first(1)
      socket.ws.terminate()
      await untilGone(descendant)
      t.match(await gateway.until(({ instances }) => instances === 0, 'family'), { lastExit: { signal: 'SIGTERM' } })
    })

    await t.test('what a client sends just before it closes still reaches the child', async (t) => {
      const socket = await gateway.socket('saver/stream')
      for (const line of numbers(3000)) socket.send(line)
      socket.ws.close()
      await gateway.until(({ lastExit }) => lastExit, 'saver')
      t.equal(readFileSync(join(gateway.folder, 'saved'), 'utf8'), `${numbers(3000).join('\n')}\n`)
    })

    await t.test('routes that need a shared child refuse, and so does a pool that is stopped', async (t) => {
      const posts = ['messages', 'requests', 'stdin', 'stdin/flush', 'stdin/close'].map((route) =>
        gateway.post(`count/${route}`, 'x'),
      )
      const gets = ['output', 'stream'].map((route) => gateway.get(`count/${route}`))
      const signal = gateway.post('count/signal', { signal: 'SIGHUP' })
      for (const answer of await Promise.all([...posts, ...gets, signal])) {
        t.match(answer, { status: 409, json: { code: 'per_connection' } })
      }
      await t.rejects(gateway.socket('manual/stream'), { status: 409, json: { code: 'not_running' } })
    })
  })
}

t.test('1,000 sockets come and go, some during the handshake, and leave nothing', async (t) => {
  const gateway = await serveOne(t, ['cat'], { mode: 'per-connection' }, { nodeArgs: MEMORY_PROBE })
  // Kept-alive connections would count among the descriptors.
  gateway.headers.connection = 'close'
  const handshake = handshakeFor('/')
  const sendAndLeave = (text, leave) => async () => {
    const socket = connect(new URL(gateway.url).port, '127.0.0.1')
    await eventOf(socket, 'connect')
    socket.on('error', () => {}).write(text, () => socket[leave]())
    await new Promise((resolve) => socket.resume().on('close', resolve))
  }
  const echoAndLeave = (leave) => async () => {
    const socket = await gateway.socket('/')
    socket.send('hello')
    await socket.first(1)
    socket.ws[leave]()
    await socket.closed
  }
  const visits = [
    echoAndLeave('close'),
    echoAndLeave('terminate'),
    sendAndLeave(handshake, 'resetAndDestroy'),
    sendAndLeave(handshake, 'end'),
    sendAndLeave(handshake.slice(0, -2), 'destroy'),
    sendAndLeave(handshake.replace('Version: 13', 'Version: 99'), 'end'),
    sendAndLeave(`${handshake}\xff\xff not a frame`, 'end'),
    sendAndLeave(`${handshake}\x81`, 'destroy'),
  ]
  const before = { descriptors: descriptorsOf(gateway.pid), children: childrenOf(gateway.pid) }
  const visit = async (count) => {
    for (let done = 0; done < count; done += visits.length) await Promise.all(visits.map((one) => one()))
    await gateway.until(({ instances, subscribers, buffers }) => instances + subscribers + buffers.history === 0)
    await eventually(
      () => descriptorsOf(gateway.pid),
      (count) => count <= before.descriptors,
    )
    return (await memoryOf(gateway)).live
  }
  const [warm, end] = [await visit(400), await visit(1000)]
  t.same(childrenOf(gateway.pid), before.children, 'no process, nor a zombie')
  t.ok(end - warm < 2 ** 21, `memory in use changed by ${end - warm} bytes`)
  const status = await gateway.status()
  t.ok(status.run >= 350 && balances(status))
  t.equal(gateway.stderr, '')
})
