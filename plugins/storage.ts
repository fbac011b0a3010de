import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import type { Storage } from '../src/storage/storage.js'

declare module 'fastify' {
  interface FastifyInstance {
    /** Null unless it is configured. */
    gatewayStorage: Storage | null
  }
}

/** Opens the storage folder when the app is ready. Its code is loaded only if it is configured. */
async function storage(app: FastifyInstance): Promise<void> {
  const { gateway } = app
  const config = gateway.config.storage
  app.decorate('gatewayStorage', null)
  if (!config) return
  const library = await import('../src/storage/storage.js')
  app.addHook('onReady', async () => {
    app.gatewayStorage = await library.Storage.open(gateway, config)
  })
}

export default fp(storage, { name: 'linegate-storage', dependencies: ['linegate-gateway'] })
