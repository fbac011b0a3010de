import type { FastifyInstance } from 'fastify'
import fp from 'fastify-plugin'
import auth from './auth.js'
import rawBodies from './bodies.js'
import cluster from './cluster.js'
import errors from './errors.js'
import files from './files.js'
import gateway, { type Runtime } from './gateway.js'
import metrics from './metrics/index.js'
import nearMisses from './near-misses.js'
import openApi from './openapi.js'
import originChecks from './origins.js'
import parameters from './parameters.js'
import storage from './storage.js'
import webSockets from './websockets.js'

/** All that the routes rely on. The order is that of the hooks. */
async function plugins(app: FastifyInstance, runtime: Runtime): Promise<void> {
  app.register(gateway, runtime)
  // Before the cluster, which publishes the logs as storage has restored them.
  app.register(storage)
  app.register(cluster)
  app.register(errors)
  app.register(parameters)
  app.register(rawBodies)
  app.register(files)
  app.register(metrics)
  app.register(webSockets)
  app.register(openApi)
  app.register(auth)
  app.register(originChecks, runtime)
  app.register(nearMisses)
}

export default fp(plugins, { name: 'linegate-plugins' })
