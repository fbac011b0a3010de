// Jobs flow through pools of replicas with `ack`, while faults strike each pool two at a time.
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { balances, serve } from '../support/gateway.js'
import { killIfAlive } from '../support/wait.js'
import { auditPool, recordOf } from './pool-audit.js'
import { PoolClient } from './pool-client.js'
import { Random } from './random.js'

const WORKER = fileURLToPath(new URL('pool-worker.sh', import.meta.url))
const MOST_REPLICAS = 4
const POOLS = {
  single: { replicas: 3, ack: { attempts: 2, timeout: '300ms' } },
  window: { replicas: 2, ack: { window: 8 } },
  range: { replicas: { min: 0, max: MOST_REPLICAS, idle: '100ms' }, ack: { window: 4 } },
}
const COMMON = {
  command: ['sh', WORKER],
  log: 'none',
  restart: 'always',
  maxRestarts: null,
  backoff: { min: '1ms', max: '5ms' },
  stop: { grace: '10ms', timeout: '100ms' },
}
/** A replica that is killed as it starts rightly ends a rollout. */
const EXPECTED_ERROR = /a new replica did not come up/

/** Each leaves the pool able to go on, whichever other it races. */
const FAULTS = {
  async kill({ gateway }, name, random) {
    const pids = (await gateway.status(name)).replicas.flatMap(({ pid }) => pid ?? [])
    if (pids.length > 0) killIfAlive(random.pick(pids))
  },
  'kill all': (pools, name) => pools.command(`${name}/signal`, { signal: 'SIGKILL' }, 409),
  scale: (pools, name, random) => pools.command(`${name}/scale`, { replicas: 1 + random.below(MOST_REPLICAS) }),
  async 'scale to none'(pools, name, random) {
    await pools.command(`${name}/scale`, { replicas: 0 })
    await FAULTS.scale(pools, name, random)
  },
  restart: (pools, name) => pools.command(`${name}/restart`, undefined, 502),
  async stop(pools, name) {
    await pools.command(`${name}/stop`)
    await pools.command(`${name}/start`, undefined, 502)
  },
  reload(pools, name, random) {
    const config = pools.processes[name]
    config.env = { VERSION: String(pools.faults.length) }
    if (typeof config.replicas === 'number') config.replicas = 1 + random.below(MOST_REPLICAS)
    pools.gateway.writeConfig({ processes: pools.processes })
    return pools.command('/v1/reload')
  },
}

export class Pools {
  /** What was seen to be wrong while it ran. The audit finds the rest. */
  problems = []
  /** The kind of each fault so far. */
  faults = []
  processes = Object.fromEntries(Object.entries(POOLS).map(([name, pool]) => [name, { ...COMMON, ...pool }]))

  /** `t` needs only a `teardown` method. `options` are for `serve`. */
  static async start(t, seed, options) {
    const pools = new Pools(seed)
    pools.gateway = await serve(t, { processes: pools.processes }, options)
    return pools
  }

  constructor(seed) {
    this.lanes = Object.entries(POOLS).map(([name, { ack }]) => ({
      client: new PoolClient(name, seed, ack.timeout ? ['poison', 'poison', 'hang'] : ['poison']),
      random: new Random(`${seed} ${name}`),
      kinds: new Random(`${seed} ${name} faults`).deal(['kill', 'kill', ...Object.keys(FAULTS)]),
    }))
  }

  /** Strikes each pool `rounds` times, reading the ledger meanwhile, and then lets all that is pending end. */
  async run(rounds) {
    const done = Promise.all(this.lanes.map((lane) => this.#runLane(lane, rounds)))
    while (!(await Promise.race([done, pause(20)]))) await this.statuses()
  }

  /** Returns every problem, in words. */
  async audit() {
    const { gateway } = this
    const statuses = await this.statuses()
    const errors = gateway.log.items.filter(
      (line) => /"level":"(error|fatal)"/.test(line) && !EXPECTED_ERROR.test(line),
    )
    return [
      ...this.problems,
      ...[...errors, gateway.stderr].filter(Boolean).map((text) => `the gateway said: ${text}`),
      ...this.lanes.flatMap(({ client }) =>
        auditPool(recordOf(gateway.folder, client.name), client, statuses[client.name]),
      ),
    ]
  }

  async statuses() {
    const { processes } = (await this.gateway.get('/v1/processes')).json
    for (const { name, ledger } of processes.filter((status) => !balances(status))) {
      this.problems.push(`the ledger of ${name} did not balance: ${JSON.stringify(ledger)}`)
    }
    return Object.fromEntries(processes.map((status) => [status.name, status]))
  }

  /** `excused` is the status that a race with another fault may give. */
  async command(path, body, excused) {
    const { status, text } = await this.gateway.post(path, body)
    if (status !== 200 && status !== excused) this.problems.push(`${path} got ${status}: ${text}`)
  }

  async #runLane({ client, random, kinds }, rounds) {
    const { gateway } = this
    const feed = async () => {
      for (let batch = 0; batch < 3; batch++) await client.post(gateway)
    }
    const strike = () => {
      const kind = kinds.next().value
      this.faults.push(kind)
      return FAULTS[kind](this, client.name, random)
    }
    for (let round = 0; round < rounds && this.problems.length === 0; round++) {
      await feed()
      await Promise.all([strike(), strike(), feed(), client.ask(gateway)])
    }
    await gateway.until(({ ledger }) => ledger.stdin.pending === 0, client.name)
    await client.collectDeadLetters(gateway)
  }
}
