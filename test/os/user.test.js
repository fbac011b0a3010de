// Children that run as another user. The accounts are made up, in a mount namespace that only the gateway sees.
import { execFileSync } from 'node:child_process'
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { loadConfigObject } from '../../dist/src/config/load.js'
import { attachGateway, CLI_ARGS, spawnClean, tempFolder } from '../support/gateway.js'
import { eventsOfRuns, PATHS, textsOfRuns } from '../support/runs.js'
import { needsRoot } from '../support/system.js'
import { untilGone } from '../support/wait.js'

const ACCOUNTS = {
  passwd: 'root:x:0:0::/root:/bin/sh\nworker:x:4001:4001::/home/worker:/bin/sh\n',
  group: 'root:x:0:\nworker:x:4001:\nspool:x:4002:worker\nother:x:4003:\nadmin:x:4004:root\n',
}

/** `setpriv` are the gateway's own credentials, and `prepare` is shell that runs in its namespace first. */
async function serveWithAccounts(t, processes, { setpriv = ['--groups=4004'], prepare = ':', folder, env } = {}) {
  folder ??= tempFolder(t)
  chmodSync(folder, 0o777)
  for (const [name, text] of Object.entries(ACCOUNTS)) writeFileSync(join(folder, name), text)
  writeFileSync(join(folder, 'linegate.yaml'), JSON.stringify({ processes }))
  const script = `mount --bind passwd /etc/passwd && mount --bind group /etc/group && ${prepare} && exec "$@"`
  const command = ['setpriv', ...setpriv, process.execPath, ...CLI_ARGS, 'serve', '--port', '0']
  const child = spawnClean('unshare', ['--mount', 'sh', '-c', script, 'sh', ...command], { cwd: folder, env })
  return Object.assign(await attachGateway(t, child), { folder })
}

const IDS = 'echo $(id -u) $(id -g) $(id -G) $HOME $USER $LOGNAME'
const WORKER = '4001 4001 4001 4002 /home/worker worker worker'
const credentialsOf = (path) => readFileSync(`/proc/${path}/status`, 'utf8').match(/^(Uid|Gid|Groups|CapEff):.*/gm)

/** Leaves a file that is named for the user of each process that loads it. */
function buildPreload(folder) {
  const source = `#include <fcntl.h>\n#include <stdio.h>\n#include <unistd.h>
    __attribute__((constructor)) void loaded(void) {
      char name[32]; sprintf(name, "loaded-by-%d", geteuid()); close(creat(name, 0666));
    }`
  execFileSync('gcc', ['-shared', '-fPIC', '-xc', '-o', join(folder, 'preload.so'), '-'], { input: source })
  return join(folder, 'preload.so')
}

for (const [path, { env }] of PATHS) {
  t.test(`on ${path}`, needsRoot('gcc'), async (t) => {
    const folder = tempFolder(t)
    mkdirSync(join(folder, 'a=b'))
    writeFileSync(join(folder, 'a=b/bare'), 'echo "$(id -u) $1"\n', { mode: 0o755 })
    writeFileSync(join(folder, 'private'), '#!/bin/sh\necho ran\n', { mode: 0o700 })
    const odd = { 'a.b': 'two\nlines', '-u': `'"\\c $HOME #`, V0: '', HOME: '/elsewhere' }
    const devices = 'read line < /dev/stdin; echo "$line" > /dev/stdout; echo err > /dev/stderr'
    const user = 'worker'
    const processes = {
      name: { command: IDS, user },
      number: { command: IDS, user: 4001 },
      group: { command: IDS, user: 'worker:other' },
      unlisted: { command: IDS, user: '5000:5001' },
      replicas: { command: `while read a; do ${IDS}; done`, user, replicas: 2, ack: true },
      each: { command: IDS, user, mode: 'per-connection' },
      probed: { command: ['cat'], user, ready: { exec: `${IDS} > probed` } },
      odd: { command: ['sleep', '300'], user, env: odd, stop: { grace: 0 } },
      preload: { command: ['true'], user, env: { LD_PRELOAD: buildPreload(folder) } },
      bare: { command: ['a=b/bare', 'x y'], user },
      private: { command: ['./private'], user, restart: 'never' },
      pipes: { command: devices, user },
      tty: { command: `test -t 1 && ${devices}`, user, stdout: { buffering: 'tty' } },
    }
    const gateway = await serveWithAccounts(t, processes, { folder, env })

    await t.test("a child has its user's ids, groups and variables, and none of the gateway's", async (t) => {
      t.same(await textsOfRuns(gateway, 'name'), [WORKER])
      t.same(await textsOfRuns(gateway, 'number'), [WORKER])
      t.same(await textsOfRuns(gateway, 'group'), ['4001 4003 4003 4002 /home/worker worker worker'])
      t.same(await textsOfRuns(gateway, 'unlisted'), ['5000 5001 5001 / 5000 5000'])
      t.equal((await gateway.post('replicas/requests', 'who')).text, `${WORKER}\n`)
      t.same(await (await gateway.socket('each/stream')).first(1), [WORKER])
      await gateway.untilState('running', 'probed')
      t.equal(readFileSync(join(folder, 'probed'), 'utf8'), `${WORKER}\n`, 'so has its probe')
      t.same(await textsOfRuns(gateway, 'bare'), ['4001 x y'], 'also a script with no #! and = in its path')
    })

    await t.test('its variables arrive whole, and only after the change of user', async (t) => {
      const { pid } = await gateway.until(({ pid }) => readFileSync(`/proc/${pid}/comm`, 'utf8') === 'sleep\n', 'odd')
      const variables = readFileSync(`/proc/${pid}/environ`, 'utf8').split('\0')
      for (const [name, value] of Object.entries(odd)) t.ok(variables.includes(`${name}=${value}`), name)
      t.notOk(variables.some((variable) => variable.startsWith('V1=')))
      t.match(credentialsOf(pid), [/(\t4001){4}/, /(\t4001){4}/, /\t4001 4002 $/, /\t0+$/])
      t.match((await gateway.post('odd/stop')).json.lastExit, { signal: 'SIGTERM' })
      await eventsOfRuns(gateway, 'preload')
      const loads = readdirSync(folder).filter((name) => name.startsWith('loaded-by'))
      t.same(loads, ['loaded-by-4001'])
    })

    await t.test('a program that the user may not run fails, and says so', async (t) => {
      t.match(await textsOfRuns(gateway, 'private'), [/private.*Permission denied/])
      t.match(await gateway.untilState('failed', 'private'), { lastExit: { code: 126 } })
    })

    for (const name of env.LINEGATE_PORTABLE ? [] : ['pipes', 'tty']) {
      await t.test(`/dev/stdin, /dev/stdout and /dev/stderr can be opened, on ${name}`, async (t) => {
        await gateway.post(`${name}/messages`, 'out')
        t.same((await textsOfRuns(gateway, name)).sort(), ['err', 'out'])
      })
    }

    await t.test('no thread of the gateway has changed its credentials', async (t) => {
      for (const task of readdirSync(`/proc/${gateway.pid}/task`)) {
        t.match(credentialsOf(`${gateway.pid}/task/${task}`), [/(\t0){4}/, /(\t0){4}/, /\t4004 $/])
      }
    })
  })
}

/** The checkout may be in a folder that only root can enter. */
const asWorker = (...capabilities) => {
  const list = ['dac_read_search', ...capabilities].map((name) => `+${name}`).join(',')
  return ['--reuid=4001', '--regid=4001', '--clear-groups', `--inh-caps=${list}`, `--ambient-caps=${list}`]
}

t.test('without the privilege nothing runs, unless the user is already the right one', needsRoot(), async (t) => {
  const processes = {
    root: { command: ': > ran', user: 'root' },
    group: { command: ': > ran', user: 'worker:other' },
    own: { command: 'echo $(id -u) $HOME', user: 'worker' },
  }
  const gateway = await serveWithAccounts(t, processes, { setpriv: asWorker() })
  for (const name of ['root', 'group']) {
    const error = `cannot run as user ${processes[name].user}: the gateway (UID 4001) lacks the privilege; run it as root`
    t.match(await gateway.untilState('failed', name), { run: 1, lastExit: { error } })
  }
  t.same(await textsOfRuns(gateway, 'own'), ['4001 /home/worker'])
  t.notOk(existsSync(join(gateway.folder, 'ran')))
})

t.test('capabilities do in place of root, and the child gets none of them', needsRoot(), async (t) => {
  const processes = {
    main: { command: 'grep ^Cap[IPEA] /proc/self/status > /dev/stdout; exec sleep 300', user: '5000:5000' },
    tty: { command: ['true'], user: '5000:5000', stdout: { buffering: 'tty' } },
  }
  const gateway = await serveWithAccounts(t, processes, { setpriv: asWorker('setuid', 'setgid', 'kill') })
  t.match(await gateway.lines(4), Array(4).fill(/\t0+$/))
  t.match(await gateway.untilState('failed', 'tty'), { lastExit: { error: /needs CAP_CHOWN/ } })
  const { pid } = await gateway.status()
  await gateway.kill()
  await untilGone(pid)
})

t.test("with a setpriv that is not util-linux's, nothing runs", needsRoot(), async (t) => {
  const prepare = 'cp "$(command -v setpriv)" . && mount --bind /bin/true "$(command -v setpriv)" && PATH=.:$PATH'
  const gateway = await serveWithAccounts(t, { main: { command: ['id'], user: 'worker' } }, { prepare })
  t.match(await gateway.untilState('failed'), { lastExit: { error: /needs the program setpriv of util-linux/ } })
})

t.test('a user that cannot be is a configuration error', async (t) => {
  const cases = [
    ['no-such-user', /user: there is no user "no-such-user"/],
    ['root:no-such-group', /there is no group "no-such-group"/],
    [3_999_999, /UID 3999999 has no account to take a group from; write "3999999:GID"/],
    ['4294967295:1', /past the highest id/],
    ['1:4294967296', /past the highest id/],
    ...[-1, '+0', '--help', 'root:', ':root', 'a:b:c', ''].map((user) => [user, /expected a user, as NAME, UID or/]),
  ]
  for (const [user, message] of cases) {
    t.throws(() => loadConfigObject({ processes: { main: { command: ['id'], user } } }, 'file', {}), message, `${user}`)
  }
})
