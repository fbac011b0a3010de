// Logging in to NATS, TLS, and what is loaded without a cluster.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { nkeys } from '@nats-io/transport-node'
import Fastify from 'fastify'
import t from 'tap'
import linegate from '../../dist/app.js'
import { runCli, runProgram, serve, tempFolder } from '../support/gateway.js'
import { loadedSources } from '../support/loaded.js'
import { needsNats, startGateway, startNats } from '../support/nats.js'

const PASSWORD = 'correct horse/battery'

async function refusal(t, cluster) {
  const file = join(tempFolder(t), 'linegate.yaml')
  writeFileSync(file, JSON.stringify({ cluster }))
  const { code, stderr } = await runCli(['serve', '--port', '0', '--config', file])
  t.equal(code, 2)
  return stderr
}

async function expectReady(t, starting) {
  const gateway = await starting
  t.equal((await gateway.get('/readyz')).status, 200)
  return gateway
}

t.test('a password, as a key or in the URL, reaches NATS and nothing else', needsNats(), async (t) => {
  const nats = await startNats(t, `authorization { user: gate, password: "${PASSWORD}" }`)
  const url = nats.url.replace('//', `//gate:${encodeURIComponent(PASSWORD)}@`)
  const processes = { main: { command: 'env; echo "done with horse/battery"; echo correct horse/battery >&2' } }
  const env = { SECRET: PASSWORD, LINEGATE_NATS: url }
  const byUrl = await expectReady(t, serve(t, { processes }, { env }))
  await byUrl.untilState('exited')
  t.notMatch((await byUrl.get('main/output?streams=stdout')).text, /LINEGATE_NATS|SECRET/)
  t.match(await byUrl.log.find((line) => line.includes('"stderr"')), '********')

  const cluster = { user: 'gate', password: '${SECRET}' }
  const byKey = await expectReady(
    t,
    startGateway(t, nats, 'b', {}, { cluster, options: { env: { SECRET: PASSWORD } } }),
  )
  const checked = await runCli(['check', join(byKey.folder, 'linegate.yaml')], { env })
  t.match(JSON.parse(checked.stdout).cluster, { user: 'gate', password: '********', servers: [nats.url] })
  t.match(await refusal(t, { servers: [nats.url], user: 'gate', password: 'wrong' }), /NATS refused the login/)
})

t.test('a token and an NKey', needsNats(), async (t) => {
  await expectReady(
    t,
    startGateway(t, await startNats(t, 'authorization { token: sesame }'), 'a', {}, { cluster: { token: 'sesame' } }),
  )
  const key = nkeys.createUser()
  const nats = await startNats(t, `authorization { users: [{ nkey: ${key.getPublicKey()} }] }`)
  const credentials = join(nats.folder, 'seed')
  writeFileSync(credentials, key.getSeed())
  await expectReady(t, startGateway(t, nats, 'a', {}, { cluster: { credentials } }))
  writeFileSync(credentials, 'not a seed')
  t.match(await refusal(t, { credentials }), /cluster.credentials: not a NATS .creds file/)
})

t.test('TLS, in both directions', needsNats('openssl'), async (t) => {
  const folder = tempFolder(t)
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => join(folder, name))
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=nats -addext'.split(' ')
  await runProgram('openssl', [...request, 'subjectAltName=IP:127.0.0.1,DNS:localhost', '-out', cert, '-keyout', key])
  const nats = await startNats(
    t,
    `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${cert}", verify: true, timeout: 30 }`,
  )
  await expectReady(t, startGateway(t, nats, 'a', {}, { cluster: { tls: { ca: cert, cert, key } } }))
  t.match(await refusal(t, { servers: [nats.url], tls: { cert, key } }), /TLS to NATS failed: self.signed/)
  const plain = await startNats(t)
  t.match(await refusal(t, { servers: [plain.url.replace('nats:', 'tls:')] }), /TLS to NATS failed/)
})

t.test('bad settings name their key', async (t) => {
  const text = await refusal(t, { servers: ['http://me:secret@example'], user: 'me', tls: { cert: 'cert.pem' } })
  t.match(text, /cluster.servers\[0\]: expected a NATS URL/)
  t.match(text, /user and password go together/)
  t.match(text, /cluster.tls: cert and key go together/)
  t.notMatch(text, 'secret')
})

t.test('an embedded gateway joins, and leaves when its app closes', needsNats(), async (t) => {
  const nats = await startNats(t)
  const other = await startGateway(t, nats, 'other')
  const app = Fastify({ pluginTimeout: 0 })
  const config = { cluster: { servers: [nats.url], node: 'inside' }, processes: { main: { command: ['cat'] } } }
  await app.register(linegate, { config }).ready()
  await other.untilState('running')
  t.equal((await other.post('main/requests', 'hello')).text, 'hello\n')
  await app.close()
  t.match(await other.untilState('unreachable'), { node: 'inside' })
})

t.test('without a cluster, none of its code is loaded', async (t) => {
  const folder = tempFolder(t)
  const [hooks, record] = ['hooks.mjs', 'loaded'].map((name) => join(folder, name))
  const load = `(url, context, next) => (appendFileSync(${JSON.stringify(record)}, url + '\\n'), next(url, context))`
  writeFileSync(hooks, `import { appendFileSync } from 'node:fs'\nexport const load = ${load}`)
  const gateway = await serve(t, { processes: { main: { command: ['cat'] } } }, { nodeArgs: ['--loader', hooks] })
  t.notMatch((await gateway.get('/metrics')).text, 'linegate_cluster')
  t.notOk('node' in (await gateway.status()))
  const loaded = loadedSources(readFileSync(record, 'utf8'))
  t.match(loaded, 'src/gateway/gateway.ts')
  t.notMatch(loaded, /@nats-io|src\/cluster\//)
})
