// Checks the copy that .ci/package has installed in the project named by the argument. `npm test` does not run it.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import t from 'tap'
import { attachGateway, ROOT, runProgram, spawnClean } from '../support/gateway.js'

t.setTimeout(600_000)

const cwd = process.argv[2]
const bin = (name) => join(cwd, 'node_modules/.bin', name)

t.test('linegate serve -- cat', async (t) => {
  const gateway = await attachGateway(t, spawnClean(bin('linegate'), ['serve', '--port', '0', '--', 'cat'], { cwd }))
  const socket = await gateway.socket('/')
  t.equal((await gateway.post('main/requests', 'héllo')).text, 'héllo\n')
  t.same(await socket.first(1), ['héllo'])
  t.notMatch(gateway.log.items.join('\n'), 'portable', 'it has real pipes')
  t.match((await gateway.get('/console/')).text, '<html')
  t.match(await runProgram(bin('linegate'), ['ask', 'main', 'hi', '--url', gateway.url]), { code: 0, stdout: 'hi\n' })
  t.equal(await gateway.stop(), 0)
})

t.test('linegate serve --data', async (t) => {
  const start = (...command) =>
    attachGateway(t, spawnClean(bin('linegate'), ['serve', '--port', '0', '--data', 'data', '--', ...command], { cwd }))
  const first = await start('sleep', '600')
  t.equal((await first.post('main/messages', 'kept')).status, 202)
  await first.kill()
  t.same(await (await start('cat')).lines(1), ['kept'])
})

t.test('it ships the JSON Schema, and no tests', async (t) => {
  const schema = createRequire(join(cwd, 'package.json'))('linegate/linegate.schema.json')
  t.ok(schema.properties.processes)
  t.notOk(existsSync(join(cwd, 'node_modules/linegate/test')))
})

t.test("the manual's embedding compiles against the package's types, and runs", async (t) => {
  const [, source] = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/embedding.md'), 'utf8'))
  const compile = (text) => {
    writeFileSync(join(cwd, 'server.ts'), text)
    const options = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node']
    return runProgram(bin('tsc'), [...options, 'server.ts'], { cwd, patience: 300_000 })
  }
  t.match(await compile(source.replace('prefix:', "noAuth: 'yes', prefix:")), { code: 2, stdout: /'boolean/ })
  t.same(await compile(source), { code: 0, stdout: '', stderr: '' })
  const app = await attachGateway(t, spawnClean(process.execPath, ['server.js'], { cwd, env: { PORT: '0' } }))
  t.equal((await app.post('/lines/v1/processes/echo/requests', 'hello')).text, 'hello\n')
  t.equal(await app.stop(), 0)
})
