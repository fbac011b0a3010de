// npm run bench [-- SCENARIO...] prints a Markdown table. It exits with 1 if a line is lost; a missed target is shown.
import { availableParallelism, cpus, release } from 'node:os'
import { findProgram } from '../dist/src/os/command.js'
import { flood, idle, stalled, subscribers } from './footprint.js'
import { jsonrpc, rest } from './http.js'
import { connect, echo } from './round-trips.js'
import { routed } from './routing.js'
import { hundred, one, processes, sizes, trickle } from './streams.js'
import { ROUNDS, TABLE_HEAD, tableLine } from './support/figures.js'

const SCENARIOS = {
  one,
  hundred,
  echo,
  connect,
  rest,
  jsonrpc,
  routed,
  sizes,
  trickle,
  processes,
  idle,
  subscribers,
  flood,
  stalled,
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SCENARIOS)
const unknown = names.find((name) => !Object.hasOwn(SCENARIOS, name))
if (unknown) fail(`there is no scenario ${unknown}; choose from ${Object.keys(SCENARIOS).join(', ')}`)
if (!findProgram('websocketd', '/', process.env.PATH))
  fail('websocketd is not installed; on Debian: apt install websocketd')

console.log(`${availableParallelism()} cores of ${cpus()[0].model}, Linux ${release()}, Node ${process.version}`)
console.log(`Medians of ${ROUNDS} rounds, with the least and the most.\n\n${TABLE_HEAD}`)
for (const name of names) {
  for (const row of await SCENARIOS[name]()) console.log(tableLine(row))
}
process.exit()

function fail(message) {
  console.error(message)
  process.exit(2)
}
