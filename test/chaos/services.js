// MCP servers, supervised children and one with framed messages share a gateway, and each has faults of its own.
import { setTimeout as pause } from 'node:timers/promises'
import { balances, serve, tempFolder } from '../support/gateway.js'
import { childrenOf } from '../support/runs.js'
import { eventually } from '../support/wait.js'
import { compileWorker } from './chaos.js'
import { MCP_PROCESSES, McpLane } from './mcp-lane.js'
import { auditMcp, auditSupervised, mcpOutcome, supervisedOutcome } from './service-audit.js'
import { SUPERVISED_PROCESSES, SupervisedLane } from './supervised-lane.js'

const COMMON = {
  log: 'none',
  restart: 'always',
  maxRestarts: null,
  backoff: { min: '1ms', max: '5ms' },
  stop: { grace: '10ms', timeout: '10ms' },
}

/** With `restart: never`, a run that fails leaves the process failed. */
const EXPECTED_ERROR = /"process":"scheduled".*ran for over/

export class Services {
  /** What was seen to be wrong while it ran. The audit finds the rest. */
  problems = []

  /** `t` needs only a `teardown` method. */
  static async start(t, seed) {
    const services = new Services()
    const folder = tempFolder(t)
    await compileWorker(folder)
    const all = Object.entries({ ...MCP_PROCESSES, ...SUPERVISED_PROCESSES })
    const env = { SEED: String(seed) }
    services.processes = Object.fromEntries(all.map(([name, settings]) => [name, { ...COMMON, env, ...settings }]))
    services.gateway = await serve(t, { processes: services.processes }, { folder })
    services.mcp = Object.keys(MCP_PROCESSES).map((name) => new McpLane(services, name, seed))
    services.supervised = Object.keys(SUPERVISED_PROCESSES).map((name) => new SupervisedLane(services, name, seed))
    services.lanes = [...services.mcp, ...services.supervised]
    return services
  }

  /** The kind of each fault so far. */
  get faults() {
    return this.lanes.flatMap(({ struck }) => struck)
  }

  /** Goes on until there have been this many faults since the start, and of every kind, reading the ledger meanwhile. */
  async run(faults) {
    const runLane = async (lane) => {
      const isDue = () => lane.isDue || this.faults.length < faults
      // The pause keeps the quickest lanes from having nearly all the faults.
      while (isDue() && this.problems.length === 0) await Promise.all([lane.strike(), pause(100)])
    }
    const done = Promise.all(this.lanes.map(runLane))
    while (!(await Promise.race([done, pause(100)]))) await this.#statuses()
  }

  /** Stops every process, requires that no child is left, and gives all that the audit needs. */
  async finish() {
    const { gateway } = this
    await Promise.all(this.lanes.map((lane) => lane.finish()))
    // Without sessions, an MCP process has at most its two replicas, or a child for each kind of client.
    for (const { name } of this.mcp) await gateway.until(({ instances }) => instances <= 2, name)
    // A scheduled process starts again after a stop, so the last status is one between its runs.
    const isAtRest = ({ instances, state, logFile }) => !instances && state !== 'running' && !logFile?.pending
    for (const { name } of this.mcp) await this.command(`${name}/stop`)
    const statuses = await eventually(
      () => this.#statuses(),
      (all) => Object.values(all).every(isAtRest),
    )
    const isOnlyTheWatchdog = (children) => children.length <= 1
    await eventually(() => childrenOf(gateway.pid), isOnlyTheWatchdog)
    const errors = gateway.log.items.filter(
      (line) => /"level":"(error|fatal)"/.test(line) && !EXPECTED_ERROR.test(line),
    )
    for (const text of [...errors, gateway.stderr].filter(Boolean)) this.problems.push(`the gateway said: ${text}`)
    return {
      mcp: this.mcp.map(mcpOutcome),
      supervised: this.supervised.map((lane) => supervisedOutcome(lane, statuses[lane.name])),
    }
  }

  /** Returns every problem, in words. */
  audit({ mcp, supervised }) {
    return [...this.problems, ...mcp.flatMap(auditMcp), ...supervised.flatMap(auditSupervised)]
  }

  async command(path) {
    const { status, text } = await this.gateway.post(path)
    if (status !== 200) this.problems.push(`${path} got ${status}: ${text}`)
  }

  async #statuses() {
    const { processes } = (await this.gateway.get('/v1/processes')).json
    for (const { name, ledger } of processes.filter((status) => !balances(status))) {
      this.problems.push(`the ledger of ${name} did not balance: ${JSON.stringify(ledger)}`)
    }
    return Object.fromEntries(processes.map((status) => [status.name, status]))
  }
}
