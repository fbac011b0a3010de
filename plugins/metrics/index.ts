import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import type { Grant } from '../../src/gateway/access.js'

declare module 'fastify' {
  interface FastifyInstance {
    scrapeGateway(grant: Grant): Promise<{ type: string; text: string }>
  }
}

/** The counting is the ledger's, so prom-client is loaded only for the first scrape. */
async function metrics(app: FastifyInstance): Promise<void> {
  app.decorate('scrapeGateway', async (grant: Grant) => (await import('./registry.js')).scrape(app, grant))
}

export default fp(metrics, {
  name: 'linegate-metrics',
  dependencies: ['linegate-gateway', 'linegate-storage', 'linegate-cluster'],
})
