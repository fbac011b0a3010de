import { dependencyOrder } from '../util/dependency-order.js'
import { nearest } from '../util/nearest.js'
import type { ClusterConfig } from './cluster-schema.js'
import { checkLogFiles } from './file-consistency.js'
import type { Report } from './place.js'
import { checkPool } from './pool-consistency.js'
import type { ProcessConfig, Settings } from './schema.js'
import { checkStorage } from './storage-consistency.js'
import { checkSupervision } from './supervision-consistency.js'

/** Finds what is wrong between keys, each of which is valid by itself. */
export function checkConsistency(settings: Settings, report: Report): void {
  const { processes, auth } = settings
  for (const [name, config] of processes) {
    const reportKey: Report = (key, message) => report(`processes.${name}.${key}`, message)
    checkProcess(config, reportKey)
    checkPool(config, reportKey)
    checkSupervision(config, processes, reportKey)
  }
  checkDependencies(processes, report)
  checkAddresses(processes, report)
  checkLogFiles(processes, report)
  checkStorage(settings, report)
  if (settings.cluster) checkCluster(settings.cluster, report)
  auth.tokens.forEach(({ token }, index) => {
    if (token && auth.tokens.findIndex((other) => other.token === token) < index) {
      report(`auth.tokens[${index}].token`, 'repeats an earlier token; merge the two entries')
    }
  })
}

function checkCluster({ servers, user, password, tls }: ClusterConfig, report: Report): void {
  if (servers.length === 0) report('cluster.servers', 'needs at least one NATS URL')
  if ((user === null) !== (password === null)) report('cluster', 'user and password go together; give both')
  if (tls && (tls.cert === null) !== (tls.key === null)) report('cluster.tls', 'cert and key go together; give both')
}

function checkProcess(config: ProcessConfig, report: Report): void {
  const { protocol, stdout } = config
  if (protocol !== 'routed') {
    const used = { addresses: config.addresses.length > 0, init: config.init, canShutdown: config.canShutdown }
    for (const [key, isUsed] of Object.entries(used)) if (isUsed) report(key, 'needs protocol: routed')
  }
  if (protocol !== 'lines') {
    if (config.onRequestTimeout === 'restart') report('onRequestTimeout', 'restart needs protocol: lines')
    if (stdout.framing === 'bytes') report('stdout.framing', `bytes cannot carry protocol ${protocol}; use lines`)
    if (stdout.partialAfter !== null) report('stdout.partialAfter', `would tear ${protocol} messages; remove it`)
  }
  if (config.framing === 'content-length') {
    if (protocol === 'routed')
      report('framing', 'content-length cannot carry protocol routed, whose envelopes are lines')
    if (stdout.framing === 'bytes') report('stdout.framing', 'bytes and framing: content-length exclude each other')
    if (stdout.partialAfter !== null) report('stdout.partialAfter', 'would tear content-length messages; remove it')
  }
  if (config.mode === 'per-connection') {
    if (protocol === 'routed') report('protocol', 'routed needs one child to own its address; use mode: shared')
    if (protocol === 'mcp') report('protocol', 'mcp gives each session a child by itself; use mode: shared')
    if (config.essential) report('essential', 'needs mode: shared, since per-connection children come and go')
  }
}

/** Looking for a near name, or spelling out a cycle, costs as much as there are processes. */
const MOST_EXPLAINED = 20

function checkDependencies(processes: Map<string, ProcessConfig>, report: Report): void {
  let unknown = 0
  for (const [name, { dependsOn }] of processes) {
    for (const dependency of [...dependsOn.keys()].filter((other) => other && !processes.has(other))) {
      const near = unknown++ < MOST_EXPLAINED ? nearest(dependency, processes.keys()) : undefined
      const remedy = near ? `the nearest is "${near}"` : 'add it, or remove it here'
      report(`processes.${name}.dependsOn`, `no process is named "${dependency}"; ${remedy}`)
    }
  }
  let cycles = 0
  const reportCycle = (path: readonly string[], again: string): void => {
    if (cycles++ >= MOST_EXPLAINED) return
    const cycle = [...path.slice(path.indexOf(again)), again]
    if (cycle.length > MOST_EXPLAINED) cycle.splice(3, cycle.length - 6, `${cycle.length - 6} more`)
    report(`processes.${again}.dependsOn`, `forms a cycle: ${cycle.join(' -> ')}`)
  }
  dependencyOrder([...processes.keys()].sort(), (name) => processes.get(name)?.dependsOn.keys() ?? [], reportCycle)
}

function checkAddresses(processes: Map<string, ProcessConfig>, report: Report): void {
  const routed = [...processes].filter(([, config]) => config.protocol === 'routed')
  const owners = new Map(routed.map(([name]) => [name, name]))
  if (owners.has('gateway')) report('processes.gateway', 'the address "gateway" is reserved; rename the process')
  for (const [name, config] of routed) {
    for (const address of config.addresses) {
      const owner = owners.get(address) ?? name
      const path = `processes.${name}.addresses`
      if (address === 'gateway') report(path, 'the address "gateway" is reserved; choose another')
      else if (owner !== name) report(path, `the address "${address}" already belongs to ${owner}`)
      owners.set(address, owner)
    }
  }
}
