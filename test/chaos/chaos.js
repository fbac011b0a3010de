// Numbered messages flow through one gateway while its children and subscribers are mistreated.
import { join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { balances, runProgram, serve, tempFolder } from '../support/gateway.js'
import { MEMORY_PROBE, memoryOf } from '../support/memory.js'
import { childrenOf, descriptorsOf } from '../support/runs.js'
import { eventually } from '../support/wait.js'
import { Lane } from './lane.js'
import { RECIPIENTS, SOURCES } from './messages.js'

const WORKER = fileURLToPath(new URL('worker.c', import.meta.url))
const NAMES = [...SOURCES, ...RECIPIENTS]

function configFor(folder, seed) {
  const processOf = (name) => ({
    command: [join(folder, 'worker'), ...(RECIPIENTS.includes(name) ? ['quiet'] : [])],
    env: { SEED: String(seed) },
    protocol: name === 'steady' ? 'lines' : 'routed',
    restart: 'always',
    maxRestarts: null,
    backoff: { min: '1ms', max: '5ms' },
    stop: { grace: '10ms', timeout: '10ms' },
    stdin: { queue: { sink: '128KiB', vault: '1GiB' }[name] ?? '1MiB' },
    stdout: { history: '1MiB', stallTimeout: '3s' },
  })
  return { routing: { hold: '20ms' }, processes: Object.fromEntries(NAMES.map((name) => [name, processOf(name)])) }
}

export async function compileWorker(folder) {
  const { code, stderr } = await runProgram('gcc', ['-O1', '-o', join(folder, 'worker'), WORKER])
  if (code !== 0) throw new Error(`the worker did not compile: ${stderr}`)
}

export class Chaos {
  /** What was seen to be wrong while it ran. The audit finds the rest. */
  problems = []
  readings = 0

  /** `t` needs only a `teardown` method. */
  static async start(t, seed) {
    const folder = tempFolder(t)
    await compileWorker(folder)
    const gateway = await serve(t, configFor(folder, seed), { folder, nodeArgs: MEMORY_PROBE })
    // Kept-alive connections would count among the descriptors.
    gateway.headers.connection = 'close'
    const chaos = new Chaos(gateway, seed)
    await Promise.all(chaos.lanes.map((lane) => lane.open()))
    return chaos
  }

  constructor(gateway, seed) {
    this.gateway = gateway
    this.lanes = SOURCES.map((name) => new Lane(gateway, name, seed, this.problems))
  }

  /** The kind of each fault so far. */
  get faults() {
    return this.lanes.flatMap(({ struck }) => struck)
  }

  /** Goes on until there have been this many faults and accepted lines since the start, reading the ledger meanwhile. */
  async run({ faults, lines }) {
    const share = (total) => Math.ceil(total / this.lanes.length)
    const done = Promise.all(this.lanes.map((lane) => lane.run(share(faults), share(lines))))
    while (!(await Promise.race([done, pause(20)]))) await this.statuses()
  }

  /** Lets everything arrive, and measures the gateway at rest. */
  async measure() {
    const { gateway } = this
    const atRest = ({ state, ledger }) => state === 'running' && Object.values(ledger).every(({ pending }) => !pending)
    await eventually(
      () => this.statuses(),
      (statuses) => Object.values(statuses).every(atRest),
    )
    const memory = await memoryOf(gateway)
    // A run that was told to end a moment ago may be between its descriptors and the next run's.
    const count = () => ({ descriptors: descriptorsOf(gateway.pid), children: childrenOf(gateway.pid).length })
    return { ...memory, ...(await eventually(count, ({ children }) => children > NAMES.length)) }
  }

  /** Stops the sources, then the recipients, and gives the last statuses once every subscriber has caught up. */
  async finish() {
    await this.measure()
    for (const name of NAMES) {
      await this.gateway.until(({ ledger }) => ledger.stdin.pending + ledger.routed.pending === 0, name)
      await this.gateway.post(`${name}/stop`)
    }
    await Promise.all(this.lanes.map((lane) => lane.catchUp()))
    const errors = this.gateway.log.items.filter((line) => /"level":"(error|fatal)"/.test(line))
    this.problems.push(...[...errors, this.gateway.stderr].filter(Boolean).map((text) => `the gateway said: ${text}`))
    return this.statuses()
  }

  async statuses() {
    const { processes } = (await this.gateway.get('/v1/processes')).json
    this.readings++
    for (const { name, ledger } of processes.filter((status) => !balances(status))) {
      this.problems.push(`the ledger of ${name} did not balance: ${JSON.stringify(ledger)}`)
    }
    return Object.fromEntries(processes.map((status) => [status.name, status]))
  }
}
