import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import { collectDefaultMetrics, Registry } from 'prom-client'
import type { Grant } from '../../src/gateway/access.js'
import { readMetrics } from './scrape.js'
import { readStorageMetrics } from './storage.js'

declare module 'fastify' {
  interface FastifyInstance {
    gatewayMetrics: { contentType: string; scrape(grant: Grant): Promise<string> }
  }
}

/** Node's own are the same for every gateway in this process. */
let nodeMetrics: Registry | undefined

async function metrics(app: FastifyInstance): Promise<void> {
  nodeMetrics ??= collectNodeMetrics()
  const node = nodeMetrics
  app.decorate('gatewayMetrics', {
    contentType: Registry.PROMETHEUS_CONTENT_TYPE,
    scrape: async (grant: Grant) => {
      const storage = app.gatewayStorage ? [await readStorageMetrics(app.gatewayStorage, grant)] : []
      return Registry.merge([
        readMetrics(app.gateway, app.gatewayCluster ?? undefined, grant),
        ...storage,
        node,
      ]).metrics()
    },
  })
}

function collectNodeMetrics(): Registry {
  const register = new Registry()
  // The default of 10 ms would wake an idle gateway a hundred times a second.
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 100 })
  // Gauges whose names end in _total, which promtool rejects.
  for (const kind of ['handles', 'requests', 'resources']) register.removeSingleMetric(`nodejs_active_${kind}_total`)
  return register
}

export default fp(metrics, {
  name: 'linegate-metrics',
  dependencies: ['linegate-gateway', 'linegate-storage', 'linegate-cluster'],
})
