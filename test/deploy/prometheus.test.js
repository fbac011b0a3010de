// The files in deploy/, under a real Prometheus that scrapes a real gateway.
import { copyFileSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import t from 'tap'
import { parse } from 'yaml'
import { ROOT, runProgram, serve, spawnClean, tempFolder } from '../support/gateway.js'
import { needsNats, startNats } from '../support/nats.js'
import { Inbox } from '../support/socket.js'
import { needs } from '../support/system.js'
import { eventOf, eventually } from '../support/wait.js'

const deployed = (file) => join(ROOT, 'deploy', file)
const read = (file) => parse(readFileSync(deployed(file), 'utf8'))
const env = { LINEGATE_TOKEN: 'the-admin-token', METRICS_TOKEN: 'the-metrics-token' }

/** With deploy/'s configuration, but for the target, the token's file and the pace. Gives a function to query it. */
async function startPrometheus(t, gateway) {
  const folder = tempFolder(t)
  const config = read('prometheus.yaml')
  const [job] = config.scrape_configs
  config.global = { scrape_interval: '500ms', evaluation_interval: '500ms' }
  job.static_configs[0].targets = [new URL(gateway.url).host]
  job.authorization.credentials_file = join(folder, 'token')
  writeFileSync(join(folder, 'token'), env.METRICS_TOKEN)
  writeFileSync(join(folder, 'prometheus.yml'), JSON.stringify(config))
  copyFileSync(deployed('alerts.yaml'), join(folder, 'alerts.yaml'))
  const flags = ['--config.file=prometheus.yml', '--storage.tsdb.path=data', '--web.listen-address=127.0.0.1:0']
  const child = spawnClean('prometheus', flags, { cwd: folder })
  t.teardown(() => child.kill('SIGKILL') && eventOf(child, 'close'))
  const log = new Inbox()
  createInterface({ input: child.stderr })
    .on('line', (line) => log.add(line))
    .on('close', () => log.end())
  const [, address] = /address=(\S+)/.exec(await log.find((line) => line.includes('"Listening on"')))
  await log.find((line) => line.includes('Server is ready'))
  return async (query) => {
    const answer = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json()
    if (answer.error) throw new Error(`${query}: ${answer.error}`)
    return answer.data.result.map(({ metric, value }) => ({ ...metric, value: Number(value[1]) }))
  }
}

t.test('each alert fires when it should, and only then', needs('promtool'), async (t) => {
  const cases = join(ROOT, 'test/deploy/alerts.yaml')
  t.match(await runProgram('promtool', ['test', 'rules', cases]), { code: 0, stdout: /SUCCESS/ })
  for (const { alert } of read('alerts.yaml').groups[0].rules) t.match(readFileSync(cases, 'utf8'), alert)
})

t.test(
  'Prometheus scrapes with a token, and the dashboard and alerts find data',
  needsNats('prometheus'),
  async (t) => {
    const folder = tempFolder(t)
    symlinkSync(join(ROOT, 'examples'), join(folder, 'examples'))
    const config = read('linegate.yaml')
    config.processes.deaf = { command: ['sleep', '600'], durable: false, logFile: 'deaf.log' }
    config.processes.tools = { command: ['cat'], protocol: 'mcp', durable: false }
    config.processes.pooled = { command: ['cat'], pool: 'cluster' }
    config.cluster = { servers: [(await startNats(t)).url] }
    config.storage = { dir: 'data' }
    // Its message stays in storage, unclaimed.
    const earlier = await serve(
      t,
      { storage: config.storage, processes: { gone: { command: ['sleep', '600'] } } },
      { folder },
    )
    await earlier.post('gone/messages', 'x')
    await earlier.kill()
    const gateway = await serve(t, config, { folder, env, token: env.LINEGATE_TOKEN })
    const query = await startPrometheus(t, gateway)
    await eventually(
      () => query('up == 1'),
      ({ length }) => length === 1,
    )

    t.equal((await gateway.post('shout/requests', 'hello')).text, 'HELLO\n')
    await gateway.post('deaf/messages', 'x\n'.repeat(147))
    await gateway.post('deaf/stop')
    const [alert] = await eventually(
      () => query('ALERTS{alertstate="firing",process="deaf"}'),
      ({ length }) => length > 0,
    )
    t.match(alert, { alertname: 'LinegateMessagesDropped', process: 'deaf', direction: 'stdin', reason: 'exited' })
    // After a scrape that has timed out, a query finds nothing until the next.
    const dropped = () => query('sum(linegate_messages_dropped_total)')
    t.match(await eventually(dropped, ({ length }) => length > 0), [{ value: 147 }])

    const { panels, templating } = read('grafana/dashboard.json')
    const { allValue } = templating.list.find(({ name }) => name === 'process')
    for (const { title, targets } of panels) {
      const [{ expr, legendFormat }] = targets
      const filled = expr.replaceAll('$process', allValue).replaceAll('$__rate_interval', '5m')
      const labels = legendFormat.match(/\w+/g)
      const isDrawn = (one) => Number.isFinite(one.value) && labels.every((label) => one[label])
      t.ok(await eventually(async () => (await query(filled)).some(isDrawn)), title)
    }
    for (const [selector] of readFileSync(deployed('alerts.yaml'), 'utf8').matchAll(
      /\b(linegate_\w+|up\b)(\{.*?\})?/g,
    )) {
      t.ok(await eventually(async () => (await query(selector)).length > 0), selector)
    }
  },
)

t.test("the Compose file's mounts, secret and service names fit the files beside it", async (t) => {
  const { services, secrets, volumes: named } = read('compose.yaml')
  const mounts = Object.values(services).flatMap(({ volumes }) => volumes.map((volume) => volume.split(':')[0]))
  t.same(
    mounts.filter((source) => !(source in named) && !existsSync(deployed(source))),
    [],
  )
  const [job] = read('prometheus.yaml').scrape_configs
  const [secret] = services.prometheus.secrets
  t.equal(job.authorization.credentials_file, `/run/secrets/${secret}`)
  t.equal(read('linegate.yaml').auth.tokens[0].token, `\${${secrets[secret].environment}}`)
  for (const address of [
    job.static_configs[0].targets[0],
    new URL(read('grafana/datasource.yaml').datasources[0].url).host,
  ]) {
    const [service, port] = address.split(':')
    t.ok(services[service].ports[0].endsWith(`:${port}`), address)
  }
})
