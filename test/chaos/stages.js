// The stages of the soak. Each prints its progress and gives `{ problems, faults, messages }`, with each fault's kind.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { ROOT } from '../support/gateway.js'
import { Chaos } from './chaos.js'
import { ClusterPool } from './cluster-pool.js'
import { soakClusterPool } from './cluster-pool-soak.js'
import { soakKills } from './kill-soak.js'
import { Kills } from './kills.js'
import { soakLines } from './line-soak.js'
import { Pools } from './pools.js'
import { Services } from './services.js'

/** Too few for a pool's dead letters to reach their bound. */
const POOL_ROUNDS = 20
const FAULTS_A_REPORT = 500

/** `size` is the default, in `unit`. `run` takes an owner with `teardown`, the size, and the options. */
export const STAGES = {
  fuzz: {
    size: 50,
    unit: 'times the usual cases',
    run: (t, size, { seed }) =>
      runTests(t, 'test/fuzz', { SEED: seed, FUZZ: size, TAP_TIMEOUT: 240 + 30 * size, JOBS: 1 }),
  },
  lines: {
    size: 1000,
    unit: 'faults',
    async run(t, size, { seed, lines }) {
      const chaos = await Chaos.start(t, seed)
      const problems = await soakLines(chaos, size, lines)
      return { problems, faults: chaos.faults, messages: sum(chaos.lanes, ({ feeder }) => feeder.accepted) }
    },
  },
  pools: {
    size: 4000,
    unit: 'faults',
    async run(t, size, { seed }) {
      const pools = await Pools.start(t, seed)
      while (pools.faults.length < size && pools.problems.length === 0) {
        await pools.run(POOL_ROUNDS)
        console.log(`${pools.faults.length} faults`)
      }
      const messages = sum(pools.lanes, ({ client }) => client.accepted.length)
      return { problems: await pools.audit(), faults: pools.faults, messages }
    },
  },
  services: {
    size: 5000,
    unit: 'faults',
    async run(t, size, { seed }) {
      const services = await Services.start(t, seed)
      while (services.faults.length < size && services.problems.length === 0) {
        await services.run(Math.min(size, services.faults.length + FAULTS_A_REPORT))
        console.log(`${services.faults.length} faults`)
      }
      const outcome = await services.finish()
      const calls = sum(outcome.mcp, ({ calls }) => calls.length)
      console.log(
        `${calls} MCP calls, ${sum(outcome.supervised, ({ files }) => files.length - 1)} rotations of log files`,
      )
      const messages = calls + sum(outcome.supervised, ({ status }) => status.ledger.stdin.sent)
      return { problems: services.audit(outcome), faults: services.faults, messages }
    },
  },
  storage: {
    size: 200,
    unit: 'kills',
    async run(t, size, { seed }) {
      const kills = await Kills.start(t, seed)
      const problems = await soakKills(kills, size)
      const messages = sum(kills.lanes, ({ senders }) => sum(senders, ({ accepted }) => accepted.length))
      return { problems, faults: Array(kills.count).fill('kill the gateway'), messages }
    },
  },
  'one-nats': clusterStage(1),
  'three-nats': clusterStage(3),
  'slow-job': {
    size: 60,
    unit: 'seconds',
    run: (t, size) => runTests(t, 'test/cluster/pool/gateway-loss.test.js', { SLOW_SECONDS: size }),
  },
}

function clusterStage(servers) {
  return {
    size: 12,
    unit: 'rounds',
    async run(t, size, { seed }) {
      const pool = await ClusterPool.start(t, seed, servers)
      if (pool.isEarlyCluster)
        console.log('this NATS is from before 2.10, so one server is killed once, and stays dead')
      const problems = await soakClusterPool(pool, size)
      return { problems, faults: pool.faults, messages: pool.client.accepted.length }
    },
  }
}

async function runTests(t, path, variables) {
  const env = { ...process.env, ...variables }
  const runner = spawn(process.execPath, ['scripts/test.js', path], { cwd: ROOT, env, stdio: 'inherit' })
  const ended = once(runner, 'close')
  t.teardown(() => runner.kill() && ended)
  const [status] = await ended
  const settings = Object.entries(variables).map((pair) => pair.join('='))
  const problem = `a test failed; repeat it with ${settings.join(' ')} node scripts/test.js ${path}`
  return { problems: status === 0 ? [] : [problem], faults: [], messages: 0 }
}

export const sum = (items, measure) => items.reduce((total, item) => total + measure(item), 0)
