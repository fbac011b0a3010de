import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { findProgram } from '../../dist/src/os/command.js'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const SCRATCH = mkdtempSync(join(tmpdir(), 'linegate-bench-'))

const running = new Set()
process.on('exit', () => {
  for (const child of running) process.kill(-child.pid, 'SIGKILL')
  rmSync(SCRATCH, { recursive: true, force: true })
})
process.on('SIGINT', () => process.exit(130))
process.on('SIGTERM', () => process.exit(143))

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await new Promise((resolve) => server.close(resolve))
  return port
}

/** Starts a server in a group of its own, and settles once its port takes connections. */
export async function startServer(command, argsFor) {
  const port = await freePort()
  const began = performance.now()
  const child = spawn(command, argsFor(port), { detached: true, stdio: ['pipe', 'ignore', 'inherit'] })
  await once(child, 'spawn')
  running.add(child)
  const exited = once(child, 'exit').then(() => running.delete(child))
  while (!(await isListening(port))) {
    if (!running.has(child)) throw new Error(`${command} ended before it listened`)
    await pause(2)
  }
  return {
    port,
    pid: child.pid,
    startupMs: performance.now() - began,
    /** `VmRSS` is now, `VmHWM` the peak. */
    mebibytes: (field = 'VmRSS') => memoryOf(child.pid, field),
    async stop() {
      process.kill(-child.pid, 'SIGTERM')
      await exited
    },
  }
}

/** `NODE_ARGS=--cpu-prof npm run bench` profiles the gateway. */
export function startLinegate(config, flags = []) {
  const nodeArgs = process.env.NODE_ARGS?.split(' ') ?? []
  return startServer(process.execPath, (port) => {
    const file = join(SCRATCH, `${port}.json`)
    writeFileSync(file, JSON.stringify({ ...config, server: { ping: '1h', ...config.server, port } }))
    return [...nodeArgs, join(ROOT, 'dist/cli/main.js'), 'serve', '--config', file, ...flags]
  })
}

/** One of the Node programs in bench/peers. */
export function startPeer(name, ...args) {
  return startServer(process.execPath, (port) => [join(ROOT, `bench/peers/${name}.js`), String(port), ...args])
}

export function startWebsocketd(command) {
  return startServer('websocketd', (port) => [`--port=${port}`, '--address=127.0.0.1', '--loglevel=fatal', ...command])
}

/** With JetStream, on an empty store. */
export function startNats() {
  const program = findProgram('nats-server', '/', `${process.env.PATH}:/usr/sbin`)
  if (!program) throw new Error('nats-server is not installed; on Debian: apt install nats-server')
  const store = mkdtempSync(join(SCRATCH, 'nats-'))
  return startServer(program, (port) => ['-js', '-a', '127.0.0.1', '-p', port, '-sd', store, '-l', `${store}.log`])
}

/** Runs `work` against a server, and stops the server whatever happens. */
export async function using(starting, work) {
  const server = await starting
  try {
    return await work(server)
  } finally {
    await server.stop()
  }
}

export function memoryOf(pid, field = 'VmRSS') {
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024
}

function isListening(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => {
      socket.destroy()
      resolve(true)
    }).on('error', () => resolve(false))
  })
}
