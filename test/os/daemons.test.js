// Descendants that leave their process group.
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { attachGateway, CLI_ARGS, serve, spawnClean } from '../support/gateway.js'
import { childrenOf, killAfter, PATHS, textsOfRuns } from '../support/runs.js'
import { needs } from '../support/system.js'
import { eventually, isAlive, untilGone } from '../support/wait.js'

/** Shell that goes on once a daemon in a session of its own has lost its parent, and prints the daemon's pid. */
const daemon = ({ first = ':', via = '', body = 'exec sleep 300' } = {}) =>
  `echo $(${via} setsid sh -c '${first}; echo $$; exec >&2; ${body}' &)`
/** A daemon that takes its time over SIGTERM, and then leaves a file. */
const tidy = (file) => ({ first: `trap "sleep 0.3 && : > ${file}; exit" TERM`, body: 'while :; do sleep 0.05; done' })
const withoutMark = ['env', '-i', 'prlimit', '--locks=unlimited']
const quickly = { grace: 0, timeout: '30s' }

const processes = {
  once: { command: daemon() },
  bystander: { command: `${daemon()}; exec cat` },
  kept: { command: daemon(), stop: { descendants: 'group' } },
  each: { command: `${daemon()}; exec cat`, mode: 'per-connection', stop: quickly },
  replicas: { command: `${daemon()}; read a`, replicas: 2, ack: true, restart: 'never' },
  forker: { command: daemon({ body: 'while :; do (setsid sleep 300 &); sleep 0.01; done' }) },
  child: { command: `setsid sh -c '${tidy('child').first}; echo $$; ${tidy().body}' & wait`, stop: quickly },
  deaf: { command: `${daemon({ first: 'trap "" TERM' })}; exec cat`, stop: { grace: 0, timeout: '200ms' } },
}

const pidOf = async (t, gateway, name) => killAfter(t, Number((await gateway.lines(1, name))[0]))

for (const [path, options] of PATHS) {
  t.test(`on ${path}`, needs('setsid'), async (t) => {
    const gateway = await serve(t, { processes }, options)
    const [bystander, kept] = [await pidOf(t, gateway, 'bystander'), await pidOf(t, gateway, 'kept')]

    await t.test("a daemon ends with its run, and another run's does not", async (t) => {
      await untilGone(await pidOf(t, gateway, 'once'))
      await untilGone(await pidOf(t, gateway, 'forker'))
      t.match(await gateway.log.find((line) => line.includes('a daemon')), 'stop.descendants: group would keep it')

      const sockets = [await gateway.socket('each/stream'), await gateway.socket('each/stream')]
      const [[first], [second]] = await Promise.all(sockets.map((socket) => socket.first(1)))
      sockets[0].ws.close()
      await untilGone(first)

      const replicas = (await gateway.events(({ length }) => length >= 6, 'replicas')).filter(({ text }) => text)
      process.kill((await gateway.status('replicas')).replicas[replicas[0].replica].pid, 'SIGKILL')
      await untilGone(replicas[0].text)
      t.same([second, replicas[1].text, bystander, kept].map(isAlive), [true, true, true, true])
    })

    await t.test('in a stop it has its signal and its time, and is then killed', async (t) => {
      const pids = [await pidOf(t, gateway, 'child'), await pidOf(t, gateway, 'deaf')]
      await Promise.all([gateway.post('child/stop'), gateway.post('deaf/stop')])
      t.ok(existsSync(join(gateway.folder, 'child')))
      await Promise.all(pids.map(untilGone))
    })

    await t.test('it ends with a gateway that gets SIGKILL, unless it is to be kept', async (t) => {
      const others = childrenOf(gateway.pid).filter((pid) => pid !== kept)
      await gateway.kill()
      await Promise.all([bystander, ...others].map(untilGone))
      t.ok(isAlive(kept))
    })
  })
}

t.test('the command adopts orphans', needs('setsid', 'prlimit', 'perl'), async (t) => {
  const titled = daemon({ via: 'env -i', body: 'exec perl -e "\\$0 = q(x) x 9999; sleep 300"' })
  const supervisor = `trap 'sleep 0.3; kill -0 $! && echo untouched; exit' TERM; setsid sh -c 'echo $$; exec sleep 300' & wait`
  const inner = [process.execPath, ...CLI_ARGS, 'serve', '--port', '0', '--', 'sh', '-c', 'echo $$ >&2; exec sleep 300']
  const limited = { maxMemory: '30MiB', restart: 'never', stop: quickly }
  const gateway = await serve(t, {
    processes: {
      titled: { command: `${titled}; read a` },
      early: { command: `${daemon(tidy('early'))}; exec cat`, stop: quickly },
      supervisor: { command: supervisor, stop: quickly },
      inner: { command: inner, restart: 'never' },
      many: { command: 'for n in $(seq 300); do echo $(setsid sleep 300 >&2 & echo $!); done' },
      hungry: { command: `${daemon({ body: 'exec perl -e "\\$a = 1 x 4e7; sleep 300"' })}; exec cat`, ...limited },
      // The mark goes first, since the gateway remembers one that it has seen on an orphan.
      unmarked: { command: [...withoutMark, 'sh', '-c', daemon()] },
    },
  })

  await t.test('one with no environment is still known, and leaves no zombie', async (t) => {
    const pid = await pidOf(t, gateway, 'titled')
    await eventually(() => readFileSync(`/proc/${pid}/cmdline`, 'utf8').startsWith('xxx'))
    t.ok(childrenOf(gateway.pid).includes(pid))
    await gateway.post('titled/messages', 'leave')
    await eventually(() => !existsSync(`/proc/${pid}`))
  })

  await t.test("its memory counts as its run's", async (t) => {
    t.match(await gateway.untilState('failed', 'hungry'), { lastExit: { cause: 'memory' } })
  })

  await t.test('hundreds end with their run', async (t) => {
    const pids = await textsOfRuns(gateway, 'many')
    t.equal(pids.length, 300)
    await eventually(() => !pids.some((pid) => existsSync(`/proc/${pid}`)))
  })

  await t.test('one that was an orphan before the stop has its signal and its time', async (t) => {
    await pidOf(t, gateway, 'early')
    await gateway.post('early/stop')
    t.ok(existsSync(join(gateway.folder, 'early')))
  })

  await t.test('one that has a parent is left to it, and is signalled once that has gone', async (t) => {
    const pid = await pidOf(t, gateway, 'supervisor')
    await gateway.post('supervisor/stop')
    t.same(await textsOfRuns(gateway, 'supervisor'), [String(pid), 'untouched'])
    t.notOk(isAlive(pid))
  })

  await t.test('a gateway that crashes under another leaves nothing', async (t) => {
    const saidPid = ({ text }) => /"msg":"(\d+)"/.exec(text)?.[1]
    const pid = (await gateway.events((events) => events.some(saidPid), 'inner')).map(saidPid).find(Boolean)
    t.ok(isAlive(killAfter(t, Number(pid))))
    process.kill((await gateway.status('inner')).pid, 'SIGKILL')
    await untilGone(pid)
  })

  await t.test('one that has lost its mark ends with the gateway', async (t) => {
    const pid = await pidOf(t, gateway, 'unmarked')
    await gateway.untilState('exited', 'unmarked')
    t.ok(isAlive(pid))
    t.equal(await gateway.stop(), 0)
    await untilGone(pid)
  })
})

t.test("what may be another's outlasts a clean stop", needs('setsid'), async (t) => {
  const script = 'sleep 300 >&- 2>&- & echo $!; exec "$@"'
  const command = [process.execPath, ...CLI_ARGS, 'serve', '--port', '0', '--', 'sh', '-c', `${daemon()}; exec cat`]
  const [inheriting, keeping] = await Promise.all([
    attachGateway(t, spawnClean('sh', ['-c', script, 'sh', ...command])),
    serve(t, { processes: { kept: processes.kept } }),
  ])
  const inherited = killAfter(t, Number(inheriting.log.items[0]))
  const [own, kept] = [await pidOf(t, inheriting, 'main'), await pidOf(t, keeping, 'kept')]
  const watchdogs = [inheriting, keeping].flatMap(({ pid }) => childrenOf(pid))
  await Promise.all([inheriting.stop(), keeping.stop()])
  await Promise.all([own, ...watchdogs.filter((pid) => pid !== inherited && pid !== kept)].map(untilGone))
  t.same([inherited, kept].map(isAlive), [true, true])
})
