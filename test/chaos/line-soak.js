import { audit } from './audit.js'

const MEASUREMENTS = 30
/** By then the histories are full and the code is compiled, so memory has no reason left to grow. */
const WARM_UP_LINES = 1_000_000
const FEWEST_READINGS = 6
const MEMORY_MARGIN = 2 * 2 ** 20

/** Spreads `lines` between the faults, prints the figures, and returns every problem. */
export async function soakLines(chaos, faults, lines) {
  const measures = [await measure(chaos)]
  for (let part = 1; part <= MEASUREMENTS && chaos.problems.length === 0; part++) {
    await chaos.run({ faults: (faults * part) / MEASUREMENTS, lines: (lines * part) / MEASUREMENTS })
    measures.push(await measure(chaos))
  }
  const statuses = await chaos.finish()
  report(chaos, Object.values(statuses))
  return [...chaos.problems, ...audit(chaos.gateway.folder, chaos.lanes, statuses), ...growthOf(measures)]
}

async function measure(chaos) {
  const measures = await chaos.measure()
  const { live, resident, descriptors, children } = measures
  const lines = chaos.lanes.reduce((total, { feeder }) => total + feeder.accepted, 0)
  const progress = `${chaos.faults.length} faults, ${lines} lines`
  const [inUse, rss] = [live, resident].map((bytes) => (bytes / 2 ** 20).toFixed(1))
  console.log(`${progress}: ${inUse} MiB in use, ${rss} MiB resident, ${descriptors} descriptors, ${children} children`)
  return { ...measures, lines }
}

function growthOf(measures) {
  const [start, end] = [measures[0], measures.at(-1)]
  const warm = measures.filter(({ lines }) => lines >= WARM_UP_LINES).map(({ live }) => live)
  const grown = ['descriptors', 'children'].filter((key) => end[key] > start[key])
  // Single readings vary by 4 MiB with what the bounded caches hold. A leak lifts the lowest.
  const count = Math.floor(warm.length / 3)
  if (count < FEWEST_READINGS) console.log('too few lines to judge the growth of memory')
  const [first, last] = [warm.slice(0, count), warm.slice(-count)]
  if (count >= FEWEST_READINGS && Math.min(...last) > Math.min(...first) + MEMORY_MARGIN) grown.push('memory in use')
  return grown.map((what) => `the gateway's ${what} grew`)
}

function report({ readings }, statuses) {
  console.log(`${statuses.reduce((total, { run }) => total + run, 0)} runs, ${readings} readings of the ledger`)
  const rows = statuses.flatMap(({ name, ledger, drops }) =>
    Object.entries(ledger).map(([direction, tally]) => {
      const reasons = Object.entries(drops[direction]).filter(([, count]) => count > 0)
      return [`${name} ${direction}`, { ...tally, reasons: reasons.map((pair) => pair.join(' ')).join(', ') }]
    }),
  )
  console.table(Object.fromEntries(rows.filter(([, { sent }]) => sent > 0)))
}
