import type { FastifyInstance } from 'fastify'
import { type Counter, collectDefaultMetrics, Registry } from 'prom-client'
import type { Grant } from '../../src/gateway/access.js'
import { readPools } from './pools.js'
import { readMetrics } from './scrape.js'
import { readStorageMetrics } from './storage.js'

/** Node's own are the same for every gateway in this process. */
const nodeMetrics = collectNodeMetrics()

export async function scrape(app: FastifyInstance, grant: Grant): Promise<{ type: string; text: string }> {
  const storage = app.gatewayStorage ? [await readStorageMetrics(app.gatewayStorage, grant)] : []
  const cluster = app.gatewayCluster ?? undefined
  const own = readMetrics(app.gateway, cluster, await readPools(cluster, grant), grant)
  const text = await Registry.merge([own, ...storage, nodeMetrics]).metrics()
  return { type: Registry.PROMETHEUS_CONTENT_TYPE, text }
}

function collectNodeMetrics(): Registry {
  const register = new Registry()
  // The default of 10 ms would wake an idle gateway a hundred times a second.
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 100 })
  // Gauges whose names end in _total, which promtool rejects.
  for (const kind of ['handles', 'requests', 'resources']) register.removeSingleMetric(`nodejs_active_${kind}_total`)
  // The library counts only the time that is used from now on.
  const { user, system } = process.cpuUsage()
  for (const [kind, microseconds] of Object.entries({ _user: user, _system: system, '': user + system })) {
    const counter = register.getSingleMetric(`process_cpu${kind}_seconds_total`) as Counter
    counter.inc(microseconds / 1e6)
  }
  return register
}
