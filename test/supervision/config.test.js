import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { configSchema } from '../../dist/src/config/schema.js'
import { configFile, one } from '../support/config.js'
import { serve, tempFolder } from '../support/gateway.js'
import { loadedSources } from '../support/loaded.js'

const { load, problems } = configFile(t)
const keys = (...settings) => one(settings.join('\n    '))
const completed = (setting) => `${one('dependsOn: { job: completed }')}  job: { command: cat, ${setting} }`

t.test('what cannot work is an error that says why', async (t) => {
  const cases = [
    [keys('ready: { timeout: 1s }'), 'ready: needs one of line, http, tcp, exec'],
    [keys('live: { tcp: "a:1", exec: x }'), 'live: has tcp and exec; give only one'],
    [keys('live: { line: up }'), 'unknown key "line"'],
    [keys('live: { exec: x, interval: 1s }'), 'the nearest known key is "every"'],
    [keys('ready: { http: "localhost:9000" }'), 'expected a URL'],
    [keys('ready: { tcp: 9000 }'), 'expected HOST:PORT'],
    [keys('ready: { tcp: "a:70000" }'), 'expected HOST:PORT'],
    [keys('ready: { tcp: "a:900${LINEGATE_REPLICA}" }'), 'needs replicas'],
    [keys('live: { tcp: "a:1" }', 'mode: per-connection'), 'the child of each connection; use exec'],
    [keys('ready: { http: "http://a" }', 'protocol: mcp'), 'the child of each session; use exec'],
    [keys('maxMemory: 500'), 'from 1MiB'],
    [keys('maxRuntime: 60'), 'a duration with a unit'],
    [keys('watch: true'), 'expected the files to watch'],
    [keys('watch: ["!out"]'), 'only excludes'],
    [keys('schedule: "0 25 * * *"'), /expected a cron expression.*hour/],
    [keys('schedule: "03:00"'), 'the minute comes first'],
    [keys('schedule: "* * *"'), 'expected a cron expression'],
    [keys('schedule: "0 0 30 2 *"'), 'never comes'],
    [keys('schedule: { cron: "@daily", timezone: Mars/Olympus }'), 'expected a time zone'],
    [keys('schedule: "@daily"', 'restart: always'), 'never leave a run to the schedule'],
    [keys('schedule: "@daily"', 'essential: true'), 'would stop the gateway'],
    [keys('schedule: "@daily"', 'mode: per-connection'), 'needs mode: shared'],
    [keys('schedule: "@daily"', 'protocol: mcp'), 'cannot go with protocol: mcp'],
    [keys('schedule: "@daily"', 'replicas: { min: 0, max: 2 }'), 'would start nothing'],
    [keys('schedule: "@daily"', 'watch: src'), 'outside the schedule'],
    [keys('dependsOn: { calc: done }'), 'expected one of running, completed'],
    [keys('dependsOn: { clac: completed }'), 'the nearest is "calc"'],
    [keys('dependsOn: { calc: completed }'), 'forms a cycle'],
    ...['restart: always', 'mode: per-connection', 'essential: true'].map((key) => [completed(key), `it has ${key}`]),
  ]
  for (const [text, expected] of cases) t.match(problems(text).join('\n'), expected, String(expected))
})

t.test('check prints the settings in a form that reads back the same, less a password', async (t) => {
  const show = (text) => JSON.stringify(configSchema.show(load(text, { HOST: 'a' })))
  const shown = show(`processes:
  job: { command: cat, schedule: "5/15 * * * *", maxRuntime: 1h }
  api:
    command: cat
    replicas: 2
    dependsOn: { job: completed }
    ready: { tcp: "\${HOST}:900\${LINEGATE_REPLICA}" }
    live: { http: "https://me:hunter2@[::1]:1/up" }
    watch: ["src/**/*.py", "!src/out"]
`)
  t.equal(show(shown), shown)
  t.match(JSON.parse(shown).processes, {
    job: { start: 'manual', restart: 'never', schedule: { cron: '5/15 * * * *', timezone: null } },
    api: { dependsOn: { job: 'completed' }, ready: { tcp: 'a:900${LINEGATE_REPLICA}' } },
  })
  t.notMatch(shown, 'hunter2')
})

t.test('the libraries are loaded only when they are configured', async (t) => {
  const folder = tempFolder(t)
  const [hooks, preload, record] = ['hooks.mjs', 'preload.cjs', 'loaded'].map((name) => join(folder, name))
  const note = (what) => `appendFileSync(${JSON.stringify(record)}, ${what} + '\\n')`
  const hook = `export const load = (url, context, next) => (${note('url')}, next(url, context))`
  writeFileSync(hooks, `import { appendFileSync } from 'node:fs'\n${hook}`)
  writeFileSync(preload, `process.on('exit', () => require('fs').${note("Object.keys(require.cache).join(' ')")})`)
  const librariesOf = async (settings) => {
    writeFileSync(record, '')
    const nodeArgs = ['--loader', hooks, '--require', preload]
    const gateway = await serve(t, { processes: settings }, { nodeArgs })
    if (settings.watched) await gateway.log.find((line) => line.includes('watching '))
    await gateway.stop()
    const log = readFileSync(record, 'utf8')
    return ['chokidar', 'croner', 'picomatch'].filter((name) => (log + loadedSources(log)).includes(`/${name}/`))
  }
  t.same(await librariesOf({ main: { command: 'cat', maxMemory: '1GiB' } }), [])
  const both = { watched: { command: 'cat', watch: '.' }, job: { command: 'cat', schedule: '@yearly' } }
  t.same(await librariesOf(both), ['chokidar', 'croner', 'picomatch'])
})
