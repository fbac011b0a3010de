import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runCli, tempFolder } from '../support/gateway.js'

const cwd = tempFolder(t)
const check = (text, env) => {
  writeFileSync(join(cwd, 'linegate.yaml'), text)
  return runCli(['check'], { cwd, env })
}

t.test('it prints every default, in a form that reads back the same', async (t) => {
  const { code, stdout, stderr } = await check('processes:\n  calc:\n    command: [bc, -l]\n')
  t.same([code, stderr], [0, ''])
  t.strictSame(JSON.parse(stdout), {
    server: {
      host: '127.0.0.1',
      port: 8080,
      origins: [],
      hosts: [],
      static: null,
      tls: null,
      trustProxy: false,
      maxMessage: '16MiB',
      maxConnections: 20000,
      ping: '30s',
      headerTimeout: '10s',
    },
    auth: { tokens: [] },
    routing: { hold: '5s' },
    cluster: null,
    storage: null,
    processes: {
      calc: {
        ...{ command: ['bc', '-l'], cwd, env: {}, mode: 'shared', maxInstances: 256, start: 'boot' },
        ...{ restart: 'on-failure', backoff: { min: '100ms', max: '30s' }, maxRestarts: 10, essential: false },
        ...{
          dependsOn: [],
          ready: null,
          stop: { message: null, grace: '1s', signal: 'SIGTERM', timeout: '5s', descendants: 'all' },
        },
        ...{ protocol: 'lines', addresses: [], init: false, canShutdown: false, onRequestTimeout: 'wait' },
        ...{
          envFile: [],
          logFile: null,
          user: null,
          replicas: null,
          ack: null,
          pool: null,
          durable: true,
          framing: 'lines',
        },
        ...{ live: null, maxMemory: null, maxRuntime: null, watch: [], schedule: null },
        mcp: { sessions: 'isolated', idle: '30m' },
        log: 'stderr',
        stdin: { flush: 'line', capacity: '8KiB', queue: '32MiB', pace: false },
        stdout: {
          ...{ buffering: 'auto', framing: 'lines', encoding: 'utf-8', maxLine: '16MiB', partialAfter: null },
          ...{ history: '8MiB', slow: 'block', stallTimeout: '10s' },
        },
      },
    },
  })
  t.equal((await check(stdout)).stdout, stdout)
})

t.test('it masks every secret', async (t) => {
  const text = `auth: { tokens: [{ token: hunter1 }, { token: "\${VIEWER}" }] }
cluster: { servers: ["nats://me:hunter3@127.0.0.1:4222", "nats://hunter4-longer@127.0.0.1:4223"] }
processes:
  main:
    command: [curl, -H, "Authorization: Bearer hunter2-longer"]
    env: { API_KEY: hunter5, CALLBACK: "?t=\${LINEGATE_TOKEN}", PLAIN: shown }
`
  const { code, stdout } = await check(text, { VIEWER: 'hunter2-longer', LINEGATE_TOKEN: 'hunter6-longer' })
  t.equal(code, 0)
  t.notMatch(stdout, 'hunter')
  t.equal(JSON.parse(stdout).processes.main.env.PLAIN, 'shown')
})

t.test('a bad or missing file exits 2, on stderr', async (t) => {
  const bad = await check('procesess: {}\nserver: { port: x }')
  t.match(bad, { code: 2, stdout: /^$/, stderr: /linegate\.yaml:1: .*"processes"\n.*linegate\.yaml:2: server\.port/ })
  t.match(await runCli(['check', 'absent.yaml'], { cwd }), { code: 2, stderr: /absent\.yaml: .*no such file/ })
  t.match(await runCli(['check', 'a', 'b']), { code: 2, stderr: /one file/ })
})
