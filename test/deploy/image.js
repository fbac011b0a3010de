// Checks the images that .ci/image has built. That script runs it; `npm test` does not.
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import t from 'tap'
import { attachGateway, ROOT, runProgram, spawnClean } from '../support/gateway.js'
import { eventually, killIfAlive } from '../support/wait.js'

t.setTimeout(600_000)

const token = 'image-test-token'
const buildah = (...args) => execFileSync('buildah', args, { encoding: 'utf8' }).trim()
const childOf = (pid) => Number.parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'), 10)

function containerOf(image) {
  const name = buildah('from', '--pull-never', image)
  const { config } = JSON.parse(buildah('inspect', '--type', 'image', image)).Docker
  const run = (command, env = []) =>
    runProgram('buildah', ['run', ...env.flatMap((pair) => ['--env', pair]), name, '--', ...command])
  return { config, root: buildah('mount', name), run }
}

/** `buildah run` with chroot isolation has no PID namespace, so the entrypoint is started as an engine would. */
async function start(t, { config, root }, args) {
  const [user, group] = config.User.split(':')
  const isolation = ['--pid', '--fork', '--mount-proc', `--root=${root}`, `--wd=${config.WorkingDir}`]
  const env = ['env', '-i', ...config.Env, `LINEGATE_TOKEN=${token}`, 'LINEGATE_PORT=0']
  const identity = [`--setuid=${user}`, `--setgid=${group}`]
  const child = spawnClean('unshare', [...isolation, ...identity, ...env, ...config.Entrypoint, ...args])
  const init = await eventually(() => childOf(child.pid))
  const gateway = await attachGateway(t, child, token)
  t.teardown(() => killIfAlive(init))
  t.match(gateway.url, 'http://0.0.0.0:', 'it listens where a published port can reach it')
  gateway.url = gateway.url.replace('0.0.0.0', '127.0.0.1')
  return Object.assign(gateway, { init })
}

const image = containerOf('linegate')
const calculator = containerOf('calculator')
const { config, run } = image

t.test('the image runs Node 24, not as root, with production dependencies only', async (t) => {
  t.match((await run(['node', '--version'])).stdout, /^v24\./)
  t.equal((await run(['id', '-un'])).stdout, 'node\n')
  const installed = (await run(['ls', '/opt/linegate/node_modules'])).stdout.split('\n')
  const { packages } = JSON.parse(readFileSync(`${ROOT}/package-lock.json`, 'utf8'))
  t.ok(installed.includes('fastify'))
  t.same(
    installed.filter((name) => packages[`node_modules/${name}`]?.dev),
    [],
  )
  t.not((await run(['touch', '/opt/linegate/dist/app.js'])).code, 0, 'a child cannot change the gateway')
})

t.test('it refuses to serve without a token', async (t) => {
  t.match(await run([...config.Entrypoint, 'serve', '--', 'cat']), { code: 2, stderr: /--token or LINEGATE_TOKEN/ })
})

t.test('as PID 1 it is healthy, leaves no zombie, and drains on SIGTERM', async (t) => {
  const script = '(sleep 600 & echo $!); cat; echo last'
  const gateway = await start(t, image, ['serve', '--', 'sh', '-c', script])
  const inside = (path) => `/proc/${gateway.init}/root/proc/${path}`
  t.match(readFileSync(inside('1/cmdline'), 'utf8'), /^node\0.*linegate\0serve/)
  t.notMatch(gateway.log.items.join('\n'), 'portable', 'it has real pipes')

  const [orphan] = await gateway.lines(1)
  const children = () => readFileSync(`/proc/${gateway.init}/task/${gateway.init}/children`, 'utf8').trim().split(' ')
  // The watchdog, the child and the orphan.
  const [, , adopted] = await eventually(children, ({ length }) => length === 3)
  t.equal(readFileSync(inside(`${orphan}/stat`), 'utf8').split(' ')[3], '1', 'it adopts an orphan')
  process.kill(Number(adopted), 'SIGKILL')
  await eventually(children, ({ length }) => length === 2)

  const healthCheck = () => run(config.Healthcheck.Test.slice(1), [`LINEGATE_PORT=${new URL(gateway.url).port}`])
  t.equal((await healthCheck()).code, 0)

  const socket = await gateway.socket('main/stream')
  await gateway.post('main/messages', 'hello')
  process.kill(gateway.init, 'SIGTERM')
  t.equal((await socket.closed).code, 1001)
  t.same(socket.items, ['hello', 'last'])
  t.equal(await gateway.exited, 0)
  t.equal((await healthCheck()).code, 1)
})

t.test('storage works in its volume', async (t) => {
  t.same(Object.keys(config.Volumes), ['/data'])
  const first = await start(t, image, ['serve', '--data', '/data', '--', 'sleep', '600'])
  t.equal((await first.post('main/messages', 'kept')).status, 202)
  process.kill(first.init, 'SIGKILL')
  await first.exited
  const second = await start(t, image, ['serve', '--data', '/data', '--', 'cat'])
  t.same(await second.lines(1), ['kept'])
})

t.test('an image built on it serves its own program with the default command', async (t) => {
  const gateway = await start(t, calculator, calculator.config.Cmd)
  t.equal((await gateway.post('calc/requests', '6*7')).text, '42\n')
})
