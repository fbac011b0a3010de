import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { CLI, ROOT, runCli, runProgram, serve, serveArgs, tempFolder } from '../support/gateway.js'

t.test('a warning shows in check, at start and on reload, and "not found" shows the PATH', async (t) => {
  const config = (PATH) => ({ processes: { main: { command: ['cat'], env: { PATH } } } })
  const gateway = await serve(t, config('$PATH:/opt/none'))
  t.match(await gateway.log.find((line) => line.includes('stays as')), /linegate\.yaml:\d+: .*write \$\{PATH\}/)
  t.match(await gateway.log.find((line) => line.includes('was not found')), /PATH is \W+\$PATH:\/opt\/none/)
  t.match(await runCli(['check'], { cwd: gateway.folder }), { code: 0, stderr: /^linegate: warning: .*\$\{PATH\}\n$/ })
  gateway.writeConfig(config('$HOME/none'))
  t.match(await runCli(['reload', '--url', gateway.url]), { code: 0, stderr: /warning: .*\$\{HOME\}/ })
  t.match(await gateway.log.find((line) => line.includes('${HOME}')), /warn/i)
})

t.test('paths follow $PWD when a deploy moves the symlink in it', async (t) => {
  const folder = tempFolder(t)
  const cwd = join(folder, 'current')
  const deploy = (release) => {
    const processes = {
      main: { command: 'cat version' },
      beside: { command: 'cat version', cwd: '..' },
      [release]: { command: 'cat', start: 'manual' },
    }
    mkdirSync(join(folder, 'releases', release), { recursive: true })
    writeFileSync(join(folder, 'releases/version'), 'releases\n')
    writeFileSync(join(folder, 'releases', release, 'version'), `${release}\n`)
    writeFileSync(join(folder, 'releases', release, 'linegate.yaml'), JSON.stringify({ processes }))
    symlinkSync(join('releases', release), `${cwd}.next`)
    renameSync(`${cwd}.next`, cwd)
  }
  deploy('old')
  const gateway = await serveArgs(t, [], { cwd, env: { PWD: cwd } })
  t.strictSame(await gateway.lines(1, 'beside'), ['releases'], '.. leads from the real folder')
  await gateway.untilState('exited')
  deploy('new')
  await gateway.post('main/restart')
  t.strictSame(await gateway.lines(2), ['old', 'new'])
  t.strictSame((await gateway.post('/v1/reload')).json, {
    added: ['new'],
    removed: ['old'],
    changed: [],
    restartRequired: [],
  })
  const stale = await runCli(['check'], { cwd, env: { PWD: folder } })
  t.match(JSON.parse(stale.stdout).processes.main.cwd, /releases\/new$/, 'a stale $PWD is ignored')
})

t.test('a deleted working directory gets one line', async (t) => {
  for (const args of ['serve --port 0 -- cat', 'check']) {
    const line = `rmdir "$PWD" && exec "$0" "$1" ${args}`
    const result = await runProgram('sh', ['-c', line, process.execPath, CLI], { cwd: tempFolder(t) })
    t.match(result, { code: 2, stderr: /^linegate: the working directory has been deleted[^\n]*\n$/ })
  }
})

t.test('--ready holds a request back until a line matches', async (t) => {
  const gateway = await serveArgs(t, ['--ready', '^up$', '--', 'sh', '-c', 'echo loading; sleep 0.3; echo up; cat'])
  t.match((await gateway.post('main/requests', 'A')).text, /^A\n?$/)
  t.match(await runCli(['serve', '--ready', '(?i)up', '--', 'cat']), { code: 2, stderr: /--ready: .*JavaScript's/ })
})

t.test("Kubernetes's LINEGATE_PORT is ignored, by the health check too", async (t) => {
  const env = { LINEGATE_PORT: 'tcp://127.0.0.1:1' }
  const cwd = tempFolder(t)
  writeFileSync(join(cwd, 'linegate.yaml'), 'server: { port: 0, static: missing }')
  t.match(await runCli(['serve'], { cwd, env }), { stderr: /^linegate: the static folder/ }, 'it gets past the port')
  // Port 8080 may be anybody's, so the request is shown and not made.
  const shown = 'import http from "node:http"; http.get = ({ port }) => { console.log(String(port)); process.exit() }'
  const args = ['--import', `data:text/javascript,${shown}`, join(ROOT, 'deploy/healthcheck.js')]
  t.match(await runProgram(process.execPath, args, { env }), { stdout: /^8080\n$/ })
})

t.test('a chain of 5,000 dependencies starts from its far end, and stops', async (t) => {
  const link = (_, n) => [`p${n}`, { command: ['cat'], start: 'demand', dependsOn: [`p${n + 1}`] }]
  const processes = Object.fromEntries(Array.from({ length: 5000 }, link))
  processes.p0.start = 'boot'
  // It never gets ready, so the others wait and only one child is needed.
  processes.p5000 = { command: 'echo here; cat', start: 'demand', ready: { line: 'never', timeout: '1h' } }
  const gateway = await serve(t, { processes })
  await gateway.untilState('starting', 'p5000')
  t.equal(await gateway.stop(), 0)
})
