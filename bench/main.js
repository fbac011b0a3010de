// npm run bench -- [--chart FILE] [SCENARIO...]
// It prints a Markdown table, and exits with 1 if a line is lost; a missed target is shown.
import { writeFileSync } from 'node:fs'
import { availableParallelism, cpus, release } from 'node:os'
import { parseArgs } from 'node:util'
import { findProgram } from '../dist/src/os/command.js'
import { cluster } from './cluster.js'
import { flood, idle, stalled, subscribers } from './footprint.js'
import { rest } from './http.js'
import { jsonrpc, mcp } from './mcp.js'
import { pool, poolCeiling } from './pools.js'
import { connect, echo } from './round-trips.js'
import { routed } from './routing.js'
import { backlog, durable, history } from './storage.js'
import { hundred, one, processes, sizes, trickle } from './streams.js'
import { supervised } from './supervision.js'
import { chartOf } from './support/chart.js'
import { ROUNDS, TABLE_HEAD, tableLine } from './support/figures.js'
import { acked, paced, replicas } from './workers.js'

const SCENARIOS = {
  one,
  hundred,
  echo,
  connect,
  rest,
  jsonrpc,
  mcp,
  routed,
  replicas,
  paced,
  acked,
  durable,
  backlog,
  history,
  sizes,
  trickle,
  processes,
  idle,
  supervised,
  subscribers,
  flood,
  stalled,
  cluster,
  pool,
  'pool-ceiling': poolCeiling,
}

const { values, positionals } = parseArgs({ options: { chart: { type: 'string' } }, allowPositionals: true })
const names = positionals.length > 0 ? positionals : Object.keys(SCENARIOS)
const unknown = names.find((name) => !Object.hasOwn(SCENARIOS, name))
if (unknown) fail(`there is no scenario ${unknown}; choose from ${Object.keys(SCENARIOS).join(', ')}`)
if (!findProgram('websocketd', '/', process.env.PATH))
  fail('websocketd is not installed; on Debian: apt install websocketd')

console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Linux ${release()}, Node ${process.version}`)
console.log(`Medians of ${ROUNDS} rounds, with the least and the most.\n\n${TABLE_HEAD}`)
const rows = []
for (const name of names) {
  const measured = await SCENARIOS[name]()
  for (const row of measured) console.log(tableLine(row))
  rows.push(...measured)
}
if (values.chart) writeFileSync(values.chart, chartOf(rows))
process.exit()

function fail(message) {
  console.error(message)
  process.exit(2)
}
