// Real NATS servers on loopback, and gateways that form a cluster on them.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { Transform } from 'node:stream'
import { jetstreamManager } from '@nats-io/jetstream'
import { connect as connectToNats } from '@nats-io/transport-node'
import { serve, spawnClean, tempFolder } from './gateway.js'
import { Inbox } from './socket.js'
import { needs, pathOf } from './system.js'
import { eventually, limited } from './wait.js'

export const needsNats = (...more) => needs('nats-server', ...more)

/** Whether the installed server is from before 2.10. */
export const isEarlyNats = () => /v2\.\d\./.test(execFileSync(pathOf('nats-server'), ['-v'], { encoding: 'utf8' }))

/** Starts a server with JetStream on a port of its choosing. `settings` is more of its configuration file. */
export async function startNats(t, settings = '', { jetstream = true, env } = {}) {
  const server = new NatsServer(settings, jetstream, env)
  // Teardowns run in reverse, and the server must be gone before its store is removed.
  server.folder = tempFolder(t)
  t.teardown(async () => {
    await server.kill()
    // The soak has no tap.
    if (t.passing?.() === false) t.comment(`the log of ${server.url}:\n${server.log.items.slice(-40).join('\n')}`)
  })
  await server.start()
  return server
}

/** Three servers that replicate to each other. Each gateway needs all of their `urls`. */
export async function startNatsCluster(t) {
  // JetStream wants routes to be named beforehand, so these ports cannot be left to the servers.
  const ports = await Promise.all([0, 1, 2].map(freePort))
  const routes = JSON.stringify(ports.map((port) => `nats://127.0.0.1:${port}`))
  const settings = (port) =>
    `server_name: n${port}, cluster { name: test, listen: "127.0.0.1:${port}", routes: ${routes} }`
  // On several threads, a server of 2.10.27 may lose a race as it starts, and then can never vote.
  const env = { GOMAXPROCS: '1' }
  const servers = await Promise.all(ports.map((port) => startNats(t, settings(port), { env })))
  await Promise.any(servers.map(({ log }) => log.find((line) => line.includes('JetStream cluster metadata leader'))))
  await untilThreeCopiesFit(servers[0])
  return { servers, urls: servers.map(({ url }) => url) }
}

/** Two servers elect a leader, and what is created before the third has joined cannot outlive one of them. */
async function untilThreeCopiesFit({ url }) {
  const nats = await connectToNats({ servers: url })
  try {
    const { streams } = await jetstreamManager(nats, { checkAPI: false })
    const outcome = () => streams.add({ name: 'three_copies', num_replicas: 3 }).then(() => 'created', String)
    await eventually(outcome, (text) => text === 'created')
  } finally {
    await nats.close()
  }
}

class NatsServer {
  port = -1
  folder = ''

  constructor(settings, jetstream, env) {
    this.env = env
    this.jetstream = jetstream
    this.settings = settings
  }

  get url() {
    return `nats://127.0.0.1:${this.port}`
  }

  /** Again, it has the same port and, unless `store` names another, the same store. */
  async start(store = 'store') {
    const file = join(this.folder, 'nats.conf')
    writeFileSync(file, this.settings)
    const storage = this.jetstream ? ['-js', '-sd', join(this.folder, store)] : []
    const args = [...storage, '-a', '127.0.0.1', '-p', String(this.port), '-c', file]
    const log = new Inbox()
    this.log = log
    this.child = spawnClean(pathOf('nats-server'), args, { env: this.env })
    createInterface({ input: this.child.stderr }).on('line', (line) => log.add(line))
    this.exited = limited(
      once(this.child, 'close').then(() => log.end()),
      'nats-server to exit',
    )
    this.port = Number(/\d+$/.exec(await log.find((line) => line.includes('Listening for client connections')))[0])
    await log.find((line) => line.includes('Server is ready'))
  }

  kill() {
    this.child?.kill('SIGKILL')
    return this.exited
  }
}

/** A way to NATS for one gateway, which can be cut while the others keep theirs. `alter` may rewrite what passes. */
export async function startCable(t, nats, alter = (text) => text) {
  const sockets = new Set()
  let isCut = false
  const transform = (chunk, _encoding, done) => done(null, Buffer.from(alter(chunk.toString('latin1')), 'latin1'))
  const server = createServer((near) => {
    if (isCut) return near.destroy()
    const far = connect(nats.port, '127.0.0.1')
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay())
      from.on('error', () => to.destroy()).on('close', () => to.destroy())
      from.pipe(new Transform({ transform })).pipe(to)
    }
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const cut = () => {
    isCut = true
    for (const socket of sockets) socket.destroy()
  }
  t.teardown(() => cut() ?? server.close())
  const mend = () => {
    isCut = false
  }
  return { url: `nats://127.0.0.1:${server.address().port}`, cut, mend }
}

/** Starts a gateway named `node`. `nats` is a server, a cable or a cluster of servers. */
export function startGateway(t, nats, node, processes = {}, { cluster, options, ...config } = {}) {
  return serve(t, { ...config, cluster: { servers: nats.urls ?? [nats.url], node, ...cluster }, processes }, options)
}

/** Starts a gateway for each entry of `layout`, and settles once every one lists all the processes. */
export async function startGateways(t, nats, layout, config) {
  const nodes = Object.entries(layout)
  const gateways = await Promise.all(nodes.map(([node, processes]) => startGateway(t, nats, node, processes, config)))
  const count = nodes.flatMap(([, processes]) => Object.keys(processes)).length
  for (const gateway of gateways) {
    await untilReady(gateway)
    await eventually(
      async () => (await gateway.get('/v1/processes')).json.processes,
      (processes) => processes.filter(({ state }) => state !== 'unreachable').length === count,
    )
  }
  return Object.fromEntries(nodes.map(([node], index) => [node, gateways[index]]))
}

export const untilReady = (gateway, status = 200) =>
  eventually(
    async () => (await gateway.get('/readyz')).status,
    (found) => found === status,
  )

/** The ledger of one direction, summed over the metrics of several gateways. */
export async function ledgerOf(gateways, labels) {
  const sum = async (name) =>
    (await Promise.all(gateways.map((gateway) => gateway.metric(`linegate_messages_${name}`, labels)))).reduce(
      (total, value) => total + (value ?? 0),
      0,
    )
  const [sent, delivered, pending, dropped] = await Promise.all(
    ['sent_total', 'delivered_total', 'pending', 'dropped_total'].map(sum),
  )
  return { sent, delivered, pending, dropped }
}

export const numbers = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => String(from + index))

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await new Promise((resolve) => server.close(resolve))
  return port
}
