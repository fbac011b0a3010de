import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import type { Cluster } from '../src/cluster/cluster.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** Null unless one is configured. */
    gatewayCluster: Cluster | null
  }
}

/** Joins the cluster when the app is ready. Its code is loaded only if one is configured. */
async function cluster(app: FastifyInstance): Promise<void> {
  const { gateway } = app
  const config = gateway.config.cluster
  app.decorate('gatewayCluster', null)
  if (!config) return
  const library = await import('../src/cluster/cluster.js')
  app.addHook('onReady', async () => {
    const joining = new library.Cluster(gateway, config)
    await joining.join()
    app.gatewayCluster = joining
  })
}

export default fp(cluster, { name: 'linegate-cluster', dependencies: ['linegate-gateway'] })
