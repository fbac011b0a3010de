// Jobs flow through one pool on three gateways, while faults strike the gateways and NATS side by side.
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { jetstreamManager } from '@nats-io/jetstream'
import { connect } from '@nats-io/transport-node'
import { balances, tempFolder } from '../support/gateway.js'
import { isEarlyNats, startCable, startGateway, startNats, startNatsCluster, untilReady } from '../support/nats.js'
import { eventually } from '../support/wait.js'
import { ClusterPoolClient, POOL } from './cluster-pool-client.js'
import { recordOf } from './pool-audit.js'
import { Random } from './random.js'

const WORKER = fileURLToPath(new URL('pool-worker.sh', import.meta.url))
const NODES = ['a', 'b', 'c']
const WORK_STREAM = `linegate_default_work_${POOL}`

/** Each lasts for about `ms`, and then leaves the gateway able to work. */
const GATEWAY_FAULTS = {
  async kill(pool, node) {
    await pool.gateways[node].kill()
    await pool.startGateway(node)
  },
  async stop(pool, node) {
    const code = await pool.gateways[node].stop()
    if (code !== 0) pool.problems.push(`a gateway ended with ${code} at SIGTERM`)
    await pool.startGateway(node)
  },
  async freeze({ gateways }, node, ms) {
    gateways[node].child.kill('SIGSTOP')
    await pause(ms)
    gateways[node].child.kill('SIGCONT')
  },
  async cut({ cables }, node, ms) {
    for (const cable of cables[node]) cable.cut()
    await pause(ms)
    for (const cable of cables[node]) cable.mend()
  },
}

export class ClusterPool {
  /** What was seen to be wrong while it ran. The audit finds the rest. */
  problems = []
  /** The kind of each fault so far. */
  faults = []
  gateways = {}
  cables = {}
  /** Those that have ended too. */
  #allGateways = []
  #lacksServer = false

  /** `t` needs only a `teardown` method. `servers` is 1 or 3. */
  static async start(t, seed, servers) {
    const pool = new ClusterPool(t, seed)
    pool.servers = servers === 1 ? [await startNats(t)] : (await startNatsCluster(t)).servers
    pool.isEarlyCluster = servers > 1 && isEarlyNats()
    for (const node of NODES) pool.cables[node] = await Promise.all(pool.servers.map((one) => startCable(t, one)))
    // One creates the streams, since early servers of 2.9 can go wrong if several do at once.
    await untilReady(await pool.startGateway(NODES[0]))
    await pool.gateways[NODES[0]].untilState('running', POOL)
    await Promise.all(NODES.slice(1).map((node) => pool.startGateway(node)))
    await pool.#untilWhole()
    return pool
  }

  constructor(t, seed) {
    this.t = t
    this.folder = tempFolder(t)
    this.random = new Random(`${seed} cluster pool`)
    this.kinds = new Random(`${seed} cluster pool faults`).deal(Object.keys(GATEWAY_FAULTS))
    this.client = new ClusterPoolClient(seed, this.gateways)
  }

  async startGateway(node) {
    const settings = { command: ['sh', WORKER], cwd: this.folder, log: 'none', backoff: { min: '1ms', max: '5ms' } }
    const processes = { [POOL]: { ...settings, pool: 'cluster', replicas: 2, ack: { window: 4 }, maxRestarts: null } }
    const urls = this.cables[node].map(({ url }) => url)
    this.gateways[node] = await startGateway(this.t, { urls }, node, processes)
    this.#allGateways.push(this.gateways[node])
    return this.gateways[node]
  }

  /**
   * Under load, strikes with each of the gateways' faults, two at a time, and kills a NATS server. `longestMs` is how
   * long a gateway may be frozen or cut off.
   */
  async round(longestMs) {
    const { client, random } = this
    const strike = (node) => {
      const kind = this.kinds.next().value
      this.faults.push(kind)
      return GATEWAY_FAULTS[kind](this, node, 500 + random.below(longestMs - 500))
    }
    const strikeTwo = async () => {
      const spared = random.pick(NODES)
      await client.untilMore()
      await Promise.all(NODES.filter((node) => node !== spared).map(strike))
    }
    await client.during(async () => {
      await strikeTwo()
      await Promise.all([strikeTwo(), this.#killServer(random.below(1500), random.below(2))])
      await client.untilMore()
    })
  }

  /** Waits until nothing is pending, and gives all that the audit needs. */
  async settle() {
    const gateways = Object.values(this.gateways)
    await this.#untilWhole()
    const shared = ({ ledger, drops, redelivered, deadLetters }) =>
      JSON.stringify([ledger.stdin, drops.stdin, redelivered, deadLetters])
    const statuses = await eventually(
      () => Promise.all(gateways.map((gateway) => gateway.status(POOL))),
      (all) =>
        all.every((one) => one.state === 'running' && one.ledger.stdin.pending === 0 && shared(one) === shared(all[0])),
    )
    if (!statuses.every(balances))
      this.problems.push(`the ledger did not balance: ${JSON.stringify(statuses[0].ledger)}`)
    for (const { stderr } of this.#allGateways) if (stderr) this.problems.push(`a gateway said: ${stderr}`)
    // A gateway may still be at a job that another has finished, so `redelivered` is read after the record.
    const logs = await Promise.all(gateways.map(logOf))
    const record = recordOf(this.folder, POOL)
    const { deadLetters } = (await gateways[0].get(`${POOL}/dead-letters`)).json
    return { client: this.client, record, logs, deadLetters, status: await gateways[0].status(POOL) }
  }

  /** The sum of the numbers that `pattern` captures in the logs of all gateways. */
  logged(pattern) {
    const lines = this.#allGateways.flatMap(({ log }) => log.items)
    return lines.reduce((sum, line) => sum + Number(pattern.exec(line)?.[1] ?? 0), 0)
  }

  async #untilWhole() {
    for (const gateway of Object.values(this.gateways)) {
      await untilReady(gateway)
      await gateway.until(({ pool, state }) => pool?.nodes.length === NODES.length && state === 'running', POOL)
    }
  }

  /** Of three, the one that leads the consumer or the queue. */
  async #killServer(afterMs, takesConsumer) {
    if (this.#lacksServer) return
    const server = this.servers.length === 1 ? this.servers[0] : await eventually(() => this.#leader(takesConsumer))
    await this.client.untilMore()
    await pause(afterMs)
    this.faults.push('kill NATS')
    await server.kill()
    // Two servers of three must carry on alone.
    if (this.servers.length > 1) await this.client.untilMore()
    // Before 2.10 it would come back with other numbers than the rest, as docs/pools.md says.
    if (this.isEarlyCluster) this.#lacksServer = true
    else await server.start()
  }

  /** Undefined unless all three servers are up to date. */
  async #leader(ofConsumer) {
    const nats = await connect({ servers: this.servers.map(({ url }) => url) })
    const ask = async () => {
      const { consumers, streams } = await jetstreamManager(nats)
      return ofConsumer ? consumers.info(WORK_STREAM, 'pool') : streams.info(WORK_STREAM)
    }
    // There may be no leader just now.
    const { cluster } = await ask().catch(() => ({}))
    await nats.close()
    if (!cluster?.replicas?.every(({ current }) => current)) return undefined
    return this.servers.find(({ settings }) => settings.includes(`server_name: ${cluster.leader},`))
  }
}

async function logOf(gateway) {
  const events = []
  for (let after = 0; ; ) {
    const { json } = await eventually(
      () => gateway.get(`${POOL}/output?after=${after}&limit=10000`),
      ({ status }) => status === 200,
    )
    if (json.events.length === 0) return events
    events.push(...json.events)
    after = json.next
  }
}
