// Signals as terminals, shells and npm send them.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import { attachGateway, CLI, CLI_ARGS, serveOne, spawnClean, tempFolder } from '../support/gateway.js'
import { gate, killAfter, openGate, UNHURRIED } from '../support/runs.js'
import { needs } from '../support/system.js'
import { eventOf, eventually, untilGone } from '../support/wait.js'

const catching = (name) => ({ command: `cat; : > ${name}.saved`, ...UNHURRIED })
const configOf = (...names) => JSON.stringify({ processes: Object.fromEntries(names.map((n) => [n, catching(n)])) })

t.test('one Ctrl-C that arrives twice is a clean stop', async (t) => {
  const gateway = await serveOne(t, `cat; ${gate('saved')}`, UNHURRIED)
  await gateway.untilState('running')
  gateway.stop('SIGINT')
  await gateway.log.find((line) => line.includes('stopping: got SIGINT'))
  gateway.stop('SIGINT')
  await gateway.untilState('stopping')
  openGate(gateway, 'saved')
  t.equal(await gateway.exited, 0)
})

t.test('SIGHUP during start-up reloads once the gateway is up', needs('mkfifo'), async (t) => {
  const folder = tempFolder(t)
  const file = join(folder, 'linegate.yaml')
  spawnSync('mkfifo', [file])
  const child = spawnClean(process.execPath, [...CLI_ARGS, 'serve', '--port', '0', '--config', file])
  const starting = attachGateway(t, child)
  // Opening a FIFO waits for its reader, so the gateway is now in the middle of reading its configuration.
  const fifo = await open(file, 'w')
  child.kill('SIGHUP')
  writeFileSync(`${file}.next`, configOf('first', 'second'))
  spawnSync('mv', [`${file}.next`, file])
  await fifo.writeFile(configOf('first'))
  await fifo.close()
  const gateway = await starting
  t.match(await gateway.untilState('running', 'second'), { name: 'second' })
})

/** Runs a shell line on a terminal. In it, `$SERVE` is a gateway that leaves its pid in a file. */
async function onTerminal(t, line) {
  const folder = tempFolder(t)
  const write = (name, text) => writeFileSync(join(folder, name), text)
  const read = (name) => (existsSync(join(folder, name)) ? readFileSync(join(folder, name), 'utf8') : undefined)
  const first = { command: 'echo $PPID > pid; cat; : > first.saved', ...UNHURRIED }
  const configure = (more) => write('linegate.yaml', JSON.stringify({ processes: { first, ...more } }))
  configure({})
  const env = { SERVE: `${process.execPath} ${CLI} serve --port 0`, SHELL: '/bin/sh' }
  const script = spawnClean('script', ['-qec', line, '/dev/null'], { env, cwd: folder })
  t.teardown(() => script.kill('SIGKILL'))
  const pid = Number(await eventually(() => read('pid')))
  killAfter(t, pid)
  const close = () => script.kill('SIGKILL') && eventOf(script, 'exit')
  const reload = (rest = '') => {
    configure({ second: { command: `echo yes > reloaded; ${rest}`, ...UNHURRIED } })
    process.kill(pid, 'SIGHUP')
    return eventually(() => read('reloaded'))
  }
  return { folder, pid, read, close, reload }
}

t.test('closing the terminal is a clean stop', needs('script'), async (t) => {
  for (const line of ['exec $SERVE', '$SERVE > log 2>&1; true']) {
    const { pid, read, close } = await onTerminal(t, line)
    await close()
    await untilGone(pid)
    t.equal(read('first.saved'), '', line)
  }
})

t.test('on a terminal, SIGHUP from kill reloads, and a closed one leaves exit code 0', needs('script'), async (t) => {
  const { folder, pid, read, close, reload } = await onTerminal(t, `trap '' HUP; $SERVE; echo $? > code`)
  // The reload's signal may be taken for the terminal's, and the gateway must still be there for the second.
  t.equal(await reload(gate('signalled')), 'yes\n')
  await close()
  process.kill(pid, 'SIGHUP')
  openGate({ folder }, 'signalled')
  t.equal(await eventually(() => read('code')), '0\n')
})

t.test('under nohup it outlives the terminal', needs('script', 'nohup'), async (t) => {
  const { pid, read, close, reload } = await onTerminal(t, 'exec nohup $SERVE')
  await close()
  t.equal(await reload(), 'yes\n')
  t.notMatch(read('nohup.out'), 'stopping')
  process.kill(pid, 'SIGTERM')
  await untilGone(pid)
  t.equal(read('first.saved'), '')
})
