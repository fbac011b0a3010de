// node test/released/record.js CHECKOUT: records what a built checkout offers, in a folder named for its version.
import { existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { startNats, untilReady } from '../support/nats.js'
import { eventually } from '../support/wait.js'
import { dumpStore } from './jetstream.js'
import * as surface from './surface.js'

/** Both streams, invalid bytes, a line that is stored in pieces, and one without an end. */
const PRINT = String.raw`printf 'one\né\na\377b\n%05000d\n' 7; echo warning >&2; printf unfinished`
/** By gateway. Some names need escaping. */
const PROCESSES = {
  stopped: {
    'text.v_1': { command: ['sh', '-c', PRINT], log: 'none' },
    bytes: { command: ['printf', String.raw`\000\377\n\001`], stdout: { framing: 'bytes' } },
  },
  killed: { routed: { command: ['cat'], protocol: 'routed', addresses: ['desk.v_1'] } },
}

if (process.argv.length !== 3) throw new Error('Usage: node test/released/record.js CHECKOUT')
const checkout = resolve(process.argv[2])
const folder = join(import.meta.dirname, surface.readJson(checkout, 'package.json').version)
if (existsSync(folder)) throw new Error(`${folder} exists, and a release is recorded once. Is the version raised?`)

const teardowns = []
const t = { teardown: (step) => teardowns.unshift(step) }
try {
  const { openapi, metrics } = await surface.readLoneGateway(t, checkout)
  const fixtures = {
    openapi,
    metrics,
    'config-schema': surface.readConfigSchema(checkout),
    'cluster-metrics': await surface.readClusterMetrics(t, checkout, await startNats(t)),
    commands: await readCommands(),
    exports: await surface.readExports(checkout),
    jetstream: await writeSample(),
  }
  mkdirSync(folder)
  for (const [name, value] of Object.entries(fixtures))
    writeFileSync(join(folder, `${name}.json`), `${compact(value)}\n`)
} finally {
  for (const step of teardowns) await step()
}

async function readCommands() {
  const commands = {}
  for (const name of surface.commandsIn(await surface.helpOf(checkout))) {
    commands[name] = surface.flagsIn(await surface.helpOf(checkout, name))
  }
  return commands
}

/** What two gateways leave in JetStream, one stopped and one killed, and what they answered while they ran. */
async function writeSample() {
  const nats = await startNats(t, 'max_payload: 4096')
  const start = (node) =>
    surface.serveFrom(t, checkout, { cluster: { servers: [nats.url], node }, processes: PROCESSES[node] })
  const [stopped, killed] = await Promise.all([start('stopped'), start('killed')])
  await Promise.all([untilReady(stopped), untilReady(killed)])
  const pages = {}
  for (const name of Object.keys(PROCESSES.stopped)) {
    await stopped.untilState('exited', name)
    pages[name] = (await stopped.get(`${name}/output?after=0`)).json
  }
  const listed = async () => (await stopped.get('/v1/addresses')).json.addresses
  const addresses = await eventually(listed, ({ length }) => length === 2)
  await stopped.stop()
  await killed.kill()
  return { ...(await dumpStore(t, nats)), processes: PROCESSES, addresses, pages }
}

/** JSON without prose, in which whatever is short stands on one line. */
function compact(value) {
  const isProse = (key, item) => ['description', 'summary'].includes(key) && typeof item === 'string'
  const layOut = (item) => {
    const line = JSON.stringify(item)
    if (line.length <= 1000 || typeof item !== 'object') return line
    if (Array.isArray(item)) return `[\n${item.map(layOut).join(',\n')}]`
    const members = Object.entries(item).map(([key, member]) => `${JSON.stringify(key)}:${layOut(member)}`)
    return `{\n${members.join(',\n')}}`
  }
  return layOut(JSON.parse(JSON.stringify(value, (key, item) => (isProse(key, item) ? undefined : item))))
}
