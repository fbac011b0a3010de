import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import Fastify from 'fastify'
import t from 'tap'
import { parse } from 'yaml'
import { loadConfigObject } from '../../dist/src/config/load.js'
import { ROOT } from '../support/gateway.js'

const read = (file) => readFileSync(join(ROOT, file), 'utf8')
const schema = JSON.parse(read('dist/linegate.schema.json'))

// Fastify brings a JSON Schema validator, set here to judge and change nothing.
const customOptions = { coerceTypes: false, useDefaults: false, removeAdditional: false, allowUnionTypes: true }
const app = Fastify({ ajv: { customOptions } }).post('/', { schema: { body: schema } }, () => 'valid')
const editorAccepts = async (payload) => (await app.inject({ method: 'POST', url: '/', payload })).body === 'valid'

function gatewayAccepts(config) {
  try {
    return Boolean(loadConfigObject(config, 'config', { METRICS_TOKEN: 'abc', PORT: '80' }))
  } catch {
    return false
  }
}

const one = (settings) => ({ processes: { main: { command: 'cat', ...settings } } })

t.test('the JSON Schema and the gateway agree', async (t) => {
  const good = [
    ...['examples/linegate.yaml', 'deploy/linegate.yaml'].map((file) => parse(read(file))),
    { $schema: 'linegate.schema.json', server: { port: '${PORT}', maxMessage: 1024, tls: null }, auth: null },
    one({ command: ['sleep', 5], env: { A: 1, B: true }, maxRestarts: null, stop: { grace: '1.5s' } }),
    one({ env: null, dependsOn: null, ready: { line: '^up' }, stdout: { history: '1GiB' } }),
    { 'x-common': { a: 1 }, ...one({ env: ['A=1'], restart: 'no', stop: { grace: 0, timeout: '1m30s' } }) },
    one({ stdin: { queue: '512m' } }),
  ]
  const bad = [
    { server: { prot: 80 } },
    { server: { port: 65536 } },
    { server: { tls: { cert: 'a' } } },
    { auth: { tokens: [{ token: '' }] } },
    { auth: { tokens: [{ token: 'abc', scopes: ['admin'] }] } },
    { processes: { '-a': { command: 'cat' } } },
    { processes: { main: {} } },
    one({ command: [] }),
    one({ env: ['A = 1'] }),
    one({ restart: 'sometimes' }),
    one({ stop: { grace: 5 } }),
  ]
  for (const config of [...good, ...bad]) {
    const isGood = good.includes(config)
    t.same([await editorAccepts(config), gatewayAccepts(config)], [isGood, isGood], JSON.stringify(config).slice(0, 70))
  }
})

t.test('the manual has every key, with its default', async (t) => {
  const manual = read('docs/configuration.md')
  const sectionIn = (node) =>
    [node, node.items, node.additionalProperties, node.anyOf?.[0]].find((one) => one?.properties)
  const shown = (value) => `\`${JSON.stringify(value).replaceAll('"', '').replaceAll(',', ', ')}\``
  const walk = (node, path) => {
    for (const [key, child] of Object.entries(sectionIn(node).properties)) {
      const hasTable = ['server', 'auth', 'tokens', 'routing', 'storage', 'cluster', 'processes'].includes(key)
      const row = `| \`${path}${key}\` | ${child.default === undefined ? '' : shown(child.default)}`
      if (sectionIn(child)) walk(child, hasTable ? '' : `${path}${key}.`)
      else if (key !== '$schema') t.ok(manual.includes(row), row)
    }
  }
  walk(schema, '')
})
