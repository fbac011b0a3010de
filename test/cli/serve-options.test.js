import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { serveOptions } from '../../dist/cli/serve-options.js'
import { cleanEnv, tempFolder } from '../support/gateway.js'

const folder = tempFolder(t)
const file = join(folder, 'linegate.yaml')
process.chdir(folder)

function options(line, env = {}) {
  process.env = cleanEnv(env)
  return serveOptions(line.split(' ').filter(Boolean))
}

t.test('bad usage names the cause and the remedy', async (t) => {
  for (const [line, message, env] of [
    ['', /no \.\/linegate\.yaml; give --config/],
    ['cat', /linegate serve -- cat/],
    ['--', /needs a command/],
    ['--prot 1 -- cat', /the nearest is --port/],
    ['--port', /argument missing/],
    ['--port 70000 -- cat', /--port: expected a whole number/],
    ['-- cat', /LINEGATE_PORT: expected a whole number/, { LINEGATE_PORT: 'http' }],
    ['--token= -- cat', /--token: .*an empty value/],
    ['-- cat', /LINEGATE_TOKEN: .*an empty value/, { LINEGATE_TOKEN: '' }],
    ['--config a.yaml -- cat', /not both/],
    ['--config a.yaml --tty', /--tty needs a command/],
    ['--name a/b -- cat', /--name: expected a name/],
    ['--restart often -- cat', /^--restart: expected one of on-failure/],
    ['--per-connection --essential -- cat', /^--essential: needs mode: shared/],
    ['--replicas 0 -- cat', /^--replicas: expected a whole number from 1/],
    ['--replicas 257 -- cat', /^--replicas: 257 is more than maxInstances/],
    ['--ack --protocol routed -- cat', /^--ack: needs protocol: lines/],
    ['--config a.yaml --pace', /--pace needs a command/],
    ['--origin example.com -- cat', /--origin.*https:\/\//],
    ['--static absent -- cat', /static folder/],
    ['--log-level loud -- cat', /--log-level: expected one of/],
    ['--node a -- cat', /needs --nats/],
    ...['0.0.0.0', '::', 'box.example'].map((host) => [`--host ${host} -- cat`, /--token .*--no-auth/]),
    ['-- cat', /--token .*--no-auth/, { LINEGATE_HOST: '0.0.0.0' }],
  ]) {
    t.throws(() => options(line, env), message, line)
  }
})

t.test('flags describe the one process, and what follows -- is its own', async (t) => {
  const line = '--name calc --tty --protocol jsonrpc --restart never --start demand --essential -- bc --help ${X} --'
  t.match(options(line).config.processes.get('calc'), {
    command: ['bc', '--help', '${X}', '--'],
    ...{ protocol: 'jsonrpc', restart: 'never', start: 'demand', essential: true, stdout: { buffering: 'tty' } },
  })
})

t.test('flags make a pool of workers', async (t) => {
  t.match(options('--pace --ack --replicas 8 -- cat').config.processes.get('main'), {
    stdin: { pace: true },
    ack: { window: 1, attempts: 3 },
    replicas: { min: 8, max: 8 },
  })
})

t.test('flag beats environment beats file, and a token adds to the file', async (t) => {
  writeFileSync(file, 'server: { host: 127.0.0.1, port: 1 }\nauth: { tokens: [{ token: file, scopes: [read] }] }')
  const env = { LINEGATE_HOST: '127.0.0.2', LINEGATE_PORT: '2', LINEGATE_TOKEN: 'variable' }
  const summary = ({ server, auth }) => [
    server.host,
    server.port,
    ...auth.tokens.map(({ token, scopes }) => `${token} ${scopes.length}`),
  ]
  t.same(summary(options('').config), ['127.0.0.1', 1, 'file 1'])
  t.same(summary(options('', env).config), ['127.0.0.2', 2, 'file 1', 'variable 4'])
  const flagged = options('--host 127.0.0.3 --port 3 --token flag', env)
  for (const config of [flagged.config, flagged.load()]) t.same(summary(config), ['127.0.0.3', 3, 'file 1', 'flag 4'])
})

t.test('a reload cannot take the last token from a listener beyond loopback', async (t) => {
  writeFileSync(file, 'server: { host: 0.0.0.0 }\nauth: { tokens: [{ token: file }] }')
  const { load } = options('')
  writeFileSync(file, 'server: { host: 127.0.0.1 }')
  t.throws(load, /anyone who can reach 0\.0\.0\.0/)
})
