// Nothing outlives its run, or the gateway.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { serve, textsOf } from '../support/gateway.js'
import { childrenOf, eventsOfRuns, numbers, PATHS } from '../support/runs.js'
import { eventually, isAlive, untilGone } from '../support/wait.js'

/** Longer than any test waits, so that nothing passes by ending on its own. */
const SLEEP = 'sleep 300'
const family = `trap '' TERM HUP; ${SLEEP} & echo $$ $!; wait`
const processes = {
  holder: { command: `${SLEEP} & echo $!; seq 30000` },
  holderOnTty: { command: `${SLEEP} & echo $!; seq 30000`, stdout: { buffering: 'tty' } },
  detached: { command: `${SLEEP} > /dev/null 2>&1 & echo $!; seq 30000` },
  flooder: { command: 'yes >&2 & echo $!', log: 'none', stdout: { history: '64MiB' } },
  crasher: { command: family, restart: 'never' },
  mute: { command: `exec >&- 2>&-; read a; exit "$a"` },
  family: { command: family },
  later: { command: family, start: 'manual' },
  pool: { command: family, mode: 'per-connection' },
}

const isWatchdog = (pid) => isAlive(pid) && readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('linegate watchdog')
const watchdogOf = (gateway) => childrenOf(gateway.pid).find(isWatchdog)

for (const [path, options] of PATHS) {
  t.test(`on ${path}`, async (t) => {
    const gateway = await serve(t, { processes }, options)
    const pidsOf = async (name) => (await gateway.lines(1, name))[0].split(' ')

    await t.test('a run ends with its child, with all its output, and its group is cleared', async (t) => {
      for (const name of ['holder', 'holderOnTty', 'detached']) {
        const events = await eventsOfRuns(gateway, name)
        const [descendant, ...rest] = textsOf(events)
        t.equal(rest.join(), numbers(30_000).join(), name)
        t.match(events.at(-1), { state: 'exited', code: 0 })
        await untilGone(descendant)
      }
    })

    await t.test('also while a descendant prints without end, and after a crash', async (t) => {
      await gateway.untilState('exited', 'flooder')
      await untilGone((await gateway.get('flooder/output?streams=stdout&tail=1&limit=1')).json.events[0].text)
      const [child, descendant] = await pidsOf('crasher')
      process.kill(Number(child), 'SIGKILL')
      t.match((await gateway.untilState('failed', 'crasher')).lastExit, { signal: 'SIGKILL' })
      await untilGone(descendant)
    })

    await t.test('a child that closes its output is still running', async (t) => {
      t.equal((await gateway.post('mute/messages', '0')).status, 202)
      t.match(await gateway.untilState('exited', 'mute'), { run: 1, lastExit: { code: 0 } })
    })

    await t.test('SIGKILL to the gateway leaves nothing, even if its watchdog was killed before', async (t) => {
      const pids = await pidsOf('family')
      const first = watchdogOf(gateway)
      process.kill(first, 'SIGKILL')
      const second = await eventually(
        () => watchdogOf(gateway),
        (pid) => pid && pid !== first,
      )
      await gateway.post('later/start')
      const [own] = await (await gateway.socket('pool/stream')).first(1)
      pids.push(...(await pidsOf('later')), ...own.split(' '), second)
      t.equal(pids.filter(isAlive).length, 7)
      await gateway.kill()
      await Promise.all(pids.map(untilGone))
    })
  })
}
